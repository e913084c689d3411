package gather

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/porch-backup/porch/agent/roster"
	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/scheduler"
	"github.com/porch-backup/porch/wan/peer"
)

const (
	// parallel bounds the blocks in flight, each of which costs a receive window.
	parallel = 6
	// A holder is slow once it has taken this much longer than the fastest.
	slowFactor = 3
	slowMargin = 2 * time.Second
)

// attempt is one try at one archive.
type attempt struct {
	*Gatherer
	Request
	consumed bool     // the parts were decoded, and are not kept for another attempt
	asked    []source // holders that are fetching the block from a device

	mu         sync.Mutex
	descriptor *block.Descriptor
	room       *buffer.Room
	parts      []*buffer.Part
}

func newAttempt(g *Gatherer, r Request) *attempt {
	return &attempt{Gatherer: g, Request: r, parts: make([]*buffer.Part, r.Group.N())}
}

type outcome struct {
	source
	err error
}

// noRoomError ends an attempt, whichever holder's answer brought it to light.
type noRoomError struct{ error }

func (e noRoomError) Unwrap() error { return e.error }

// collect asks the holders in turn until enough blocks are here.
func (a *attempt) collect(ctx context.Context) error {
	earlier := a.wholeParts()
	have := earlier
	if a.findings != nil {
		a.findings.got = earlier
	}
	var active block.Slots
	sources := a.sources(a.Request)
	outcomes := make(chan outcome)
	fetching, cancel := context.WithCancel(ctx)
	defer func() {
		cancel()
		for range active.Count() {
			<-outcomes
		}
	}()
	short := Shortfall{Need: a.Need}
	began := time.Now()
	hedges := 0 // extra fetches that race a slow one
	var slow <-chan time.Time
	for have.Count() < a.Need {
		for active.Count() < min(a.Need-have.Count(), parallel)+hedges {
			// The depot costs money, so it is not asked to race a slow home, nor to spare
			// background work the wait for a sleeping device.
			taken := have | active
			racing := taken.Count() >= a.Need
			canWait := a.Class == scheduler.Background && short.Asleep > 0
			i := nextSource(sources, taken, !racing && !canWait)
			if i < 0 {
				break
			}
			src := sources[i]
			sources = slices.Delete(sources, i, i+1)
			active = active.With(src.slot, true)
			go func() { outcomes <- outcome{src, a.fetch(fetching, src)} }()
		}
		if active == 0 {
			short.Have = have.Count()
			return short
		}
		select {
		case <-slow:
			slow = nil
			if a.reserveSpare(ctx) {
				hedges++
				slow = time.After(time.Since(began))
			}
		case o := <-outcomes:
			active = active.With(o.slot, false)
			if _, fatal := errors.AsType[noRoomError](o.err); fatal || ctx.Err() != nil {
				return cmp.Or(ctx.Err(), o.err)
			}
			if a.findings != nil {
				a.findings.note(o, o.home == a.Group.Holder(o.slot), slices.Contains(a.extras, o.source))
			}
			if o.err != nil {
				a.noteFailure(ctx, o, &short)
				continue
			}
			have = have.With(o.slot, true)
			if slow == nil && hedges == 0 {
				slow = time.After((slowFactor-1)*time.Since(began) + slowMargin)
			}
		}
	}
	for slot := range earlier.All() {
		if err := a.reopen(ctx, slot); err != nil {
			return err
		}
	}
	return nil
}

// wholeParts returns the slots whose blocks earlier attempts fetched to the end, as
// many as are needed at most. They are verified only once there are enough.
func (a *attempt) wholeParts() (whole block.Slots) {
	for slot := range a.Slots.All() {
		h, ok := a.buffer.ArrivedHeader(a.id(slot))
		complete := ok && a.buffer.Arrived(h.ID()) == block.FileSize(h.Layout)
		if complete && a.mayResume(slot) && whole.Count() < a.Need {
			whole = whole.With(slot, true)
		}
	}
	return whole
}

// mayResume reports whether what has arrived of a slot's block may be used.
func (a *attempt) mayResume(slot uint8) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.findings == nil || a.findings.refetched.Has(slot)
}

// nextSource returns the index of the first source for a slot that is not taken, or -1.
func nextSource(sources []source, taken block.Slots, useDepot bool) int {
	return slices.IndexFunc(sources, func(s source) bool {
		allowed := useDepot || !s.isDepot()
		return allowed && !taken.Has(s.slot)
	})
}

// noteFailure counts a source that gave no block, by cause.
func (a *attempt) noteFailure(ctx context.Context, o outcome, short *Shortfall) {
	holder, _ := a.roster.View().Member(o.home)
	switch {
	case o.isDepot(): // which is not expected to have any one block
	case errors.Is(o.err, block.ErrBad):
		short.Lacking++
		a.log.Warn().Err(o.err).Uint32("home", uint32(o.home)).Stringer("block", a.id(o.slot)).Msg("a holder gave a bad block")
		// An audit makes an honest holder notice, and rebuild the block.
		go func() {
			ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 2*time.Second)
			defer cancel()
			_, _ = roster.Call(ctx, a.roster, o.home, peer.CallAudit, peer.Challenge{Block: a.id(o.slot)})
		}()
	case errors.Is(o.err, wire.Unavailable):
		short.Asleep++
		short.await(o.home, holder.Name)
		a.asked = append(a.asked, o.source)
	case wire.Answered(o.err):
		short.Lacking++
	default:
		short.Silent++
		short.await(o.home, holder.Name)
	}
}

// fetch brings one block to the end, and keeps its part open.
func (a *attempt) fetch(ctx context.Context, src source) error {
	id := a.id(src.slot)
	var offset int64
	if h, ok := a.buffer.ArrivedHeader(id); ok && a.mayResume(src.slot) {
		offset = max(0, a.buffer.Arrived(id)-h.Size())
	}
	err := a.fetchFrom(ctx, src, offset)
	resumeFailed := errors.Is(err, errMoved) || errors.Is(err, block.ErrBad)
	if offset > 0 && resumeFailed {
		// What had arrived was evicted, or was itself what was wrong.
		err = a.fetchFrom(ctx, src, 0)
	}
	return err
}

var errMoved = errors.New("the part changed while its rest was asked for")

func (a *attempt) fetchFrom(ctx context.Context, src source, offset int64) error {
	ctx, watchdog := peer.Watch(ctx)
	defer watchdog.Stop()
	from := a.roster.Dial(src.home)
	if src.isDepot() {
		from = a.roster.Coordinator()
	}
	header, body, err := peer.Get(ctx, from, a.id(src.slot), offset, uint8(a.Class))
	if err != nil {
		return err
	}
	defer body.Close()
	part, err := a.openPart(ctx, header)
	if err != nil {
		return err
	}
	if part.Have() != offset {
		part.Discard()
		return errMoved
	}
	v := a.roster.View()
	holder, _ := v.Member(src.home)
	flow := scheduler.Flow{Class: a.Class, Peer: holder.Gateway, ForOthers: a.Group.ID.Owner() != v.Me}
	if src.isDepot() {
		flow.Peer, _ = a.roster.Master()
	}
	err = part.Finish(a.line.Receiving(ctx, flow, watchdog.Theirs(body)))
	if err == nil {
		a.countRead(src, header.Layout.BlockSize-offset)
	}
	return a.keep(part, err)
}

func (a *attempt) reopen(ctx context.Context, slot uint8) error {
	header, ok := a.buffer.ArrivedHeader(a.id(slot))
	if !ok {
		return wire.Unavailable.Errorf("the gateway's buffer is crowded; a block must be fetched again")
	}
	part, err := a.openPart(ctx, header)
	if errors.Is(err, block.ErrBad) {
		err = errors.Join(err, a.buffer.DropPart(header.ID()))
	}
	if err != nil {
		return err
	}
	return a.keep(part, part.Finish(strings.NewReader("")))
}

func (a *attempt) keep(part *buffer.Part, err error) error {
	if err != nil {
		part.Close()
		return err
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	a.parts[part.Header().Slot] = part
	return nil
}

// openPart checks that a block is its owner's and from the same encoding as the others.
// The first one says how much room the whole attempt needs.
func (a *attempt) openPart(ctx context.Context, h block.Header) (*buffer.Part, error) {
	owner, _ := a.roster.View().Member(a.Group.ID.Owner())
	a.mu.Lock()
	defer a.mu.Unlock()
	fitsGroup := h.Owner.Home == owner.Home() && h.Layout.K == a.Group.K && h.Layout.N == a.Group.N()
	fitsOthers := a.descriptor == nil || a.descriptor.SameBlocks(h.Descriptor)
	if !fitsGroup || !fitsOthers {
		return nil, fmt.Errorf("%w: its descriptor is not its owner's", block.ErrBad)
	}
	if a.room == nil {
		need := buffer.Need{Use: buffer.Gathering, Size: int64(a.Need)*block.FileSize(h.Layout) + a.Extra, Files: a.Need + 1, Want: a.Want}
		need.Essential = a.Class == scheduler.Restore || a.findings != nil
		room, err := a.buffer.Reserve(ctx, need)
		if err != nil {
			return nil, noRoomError{err}
		}
		a.room = room
		a.descriptor = &h.Descriptor
	}
	// An old part goes only now that a source has shown that it has the block.
	if a.findings != nil && !a.findings.refetched.Has(h.Slot) {
		if err := a.buffer.DropPart(h.ID()); err != nil {
			return nil, err
		}
		a.findings.refetched = a.findings.refetched.With(h.Slot, true)
	}
	return a.buffer.OpenPart(a.room, h)
}

func (a *attempt) reserveSpare(ctx context.Context) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.room != nil && a.room.Grow(ctx, block.FileSize(a.descriptor.Layout), a.Want) == nil
}

func (a *attempt) close(ctx context.Context) {
	for _, part := range a.parts {
		if part != nil && a.consumed {
			part.Discard()
		} else if part != nil {
			part.Close()
		}
	}
	if a.room != nil {
		a.room.Release()
	}
	if !a.consumed {
		return
	}
	for slot := range a.Slots.All() {
		if a.buffer.Arrived(a.id(slot)) > 0 {
			_ = a.buffer.DropPart(a.id(slot)) // or else it is evicted in time
		}
	}
	// Holders that were asked in vain need not wake their devices now.
	for _, src := range a.asked {
		go func() { _, _ = roster.Call(ctx, a.roster, src.home, peer.CallRelease, []block.ID{a.id(src.slot)}) }()
	}
}
