package gather

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/scheduler"
	"github.com/porch-backup/porch/wan/circle"
)

// demandLife is how long an archive stays urgent after a device last asked.
const demandLife = 2 * time.Minute

// Restorer brings the home's own archives back to its gateway: first those that
// a device is waiting for, then those that one has said it will want.
type Restorer struct {
	gatherer *Gatherer
	sealKey  func() identity.SealKey
	asked    wake.Signal
	// These are semaphores for ReadRange. The background one is taken first.
	rangeSlots, backgroundRangeSlot chan struct{}

	mu      sync.Mutex
	demands map[block.ArchiveID]*demand
	choices []choice // oldest first
}

type demand struct {
	first, last time.Time
	why         error // why it is not here yet
}

// NewRestorer returns a restorer. sealKey is called only once there are archives.
func NewRestorer(g *Gatherer, sealKey func() identity.SealKey) *Restorer {
	return &Restorer{
		gatherer: g, sealKey: sealKey, demands: map[block.ArchiveID]*demand{},
		rangeSlots: make(chan struct{}, rangeReaders), backgroundRangeSlot: make(chan struct{}, 1),
	}
}

// ErrGathering is why an archive is not here yet, until an attempt has failed.
var ErrGathering = wire.Unavailable.Errorf("gathering blocks from other homes")

// Demand makes an archive urgent, and returns why it is not here yet.
func (r *Restorer) Demand(id block.ArchiveID) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	d := r.demands[id]
	if d == nil {
		d = &demand{first: time.Now(), why: ErrGathering}
		r.demands[id] = d
		r.asked.Fire()
	}
	d.last = time.Now()
	return d.why
}

// urgent returns the archives in demand, longest awaited first.
func (r *Restorer) urgent() []block.ArchiveID {
	r.mu.Lock()
	defer r.mu.Unlock()
	maps.DeleteFunc(r.demands, func(_ block.ArchiveID, d *demand) bool { return time.Since(d.last) > demandLife })
	return slices.SortedFunc(maps.Keys(r.demands), func(a, b block.ArchiveID) int { return r.demands[a].first.Compare(r.demands[b].first) })
}

func (r *Restorer) answer(id block.ArchiveID, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch d := r.demands[id]; {
	case d == nil:
	case err == nil:
		delete(r.demands, id)
	case errors.Is(err, wire.Unavailable) || errors.Is(err, wire.TooLarge) || errors.Is(err, wire.NotFound):
		d.why = err
	default:
		d.why = wire.Unavailable.Errorf("gathering failed, and will be tried again: %v", err)
	}
}

// shouldGiveUp gives silent homes some heartbeats, in case they were judged lost too soon.
func (r *Restorer) shouldGiveUp(id block.ArchiveID, short Shortfall) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	d := r.demands[id]
	waitedEnough := d != nil && time.Since(d.first) > 5*r.gatherer.roster.View().Heartbeat()
	mayStillAnswer := short.Silent > 0 && !waitedEnough
	return short.Asleep == 0 && !mayStillAnswer
}

// Run gathers until ctx ends.
func (r *Restorer) Run(ctx context.Context) {
	var backoff wake.Backoff
	for {
		asked := r.asked.Next()
		changed := r.gatherer.buffer.Changed()
		rosterChanged := r.gatherer.roster.Changed()
		progress, stuck := r.pass(ctx, asked)
		pause := time.Hour
		switch {
		case progress:
			backoff.Reset()
			pause = 0
		case stuck:
			// The buffer changes all the time, and says nothing of other homes.
			backoff.Most = min(r.gatherer.roster.View().Heartbeat(), 10*time.Second)
			pause = backoff.Next()
			changed = nil
		}
		if !wake.Wait(ctx, pause, asked, changed, rosterChanged) {
			return
		}
	}
}

// pass tries each archive once. It looks only as far down the queue as the
// buffer could hold, and ends early when a new demand comes.
func (r *Restorer) pass(ctx context.Context, asked <-chan struct{}) (progress, stuck bool) {
	b := r.gatherer.buffer
	note := func(id block.ArchiveID, err error) {
		r.answer(id, err)
		if err == nil {
			progress = true
		} else {
			stuck = true
		}
	}
	urgent := r.urgent()
	for _, id := range urgent {
		a, found, err := b.Archive(id)
		if found && !a.Local() {
			a.Want = 0 // anything may make room for it
			err = r.Fetch(ctx, a, scheduler.Restore)
		}
		// A restore may do without this archive, but only if it is told to stop waiting.
		short, tooFew := errors.AsType[Shortfall](err)
		if tooFew && a.Stage() == archive.Unreachable && r.shouldGiveUp(id, short) {
			err = wire.NotFound.Errorf("archive %s is out of reach: only %d of the %d blocks needed are in homes that are not lost", a.Label.Name, short.Have, short.Need)
		}
		note(id, err)
	}
	window := b.Usage().Size / 2
	err := b.EachArchiveIn(buffer.WantedArchives, func(a buffer.Archive) error {
		select {
		case <-asked:
			return buffer.ErrStop
		default:
		}
		if a.Local() || slices.Contains(urgent, a.ID) {
			return ctx.Err()
		}
		if !b.HasRoomFor(a) {
			return buffer.ErrStop
		}
		err := r.Fetch(ctx, a, scheduler.Restore)
		note(a.ID, err)
		if err != nil {
			window -= a.Label.Size
		}
		if _, full := errors.AsType[noRoomError](err); full || window <= 0 {
			return buffer.ErrStop
		}
		return ctx.Err()
	})
	if err != nil && ctx.Err() == nil {
		r.gatherer.log.Error().Err(err).Msg("reading the queue of the restores")
	}
	return progress, stuck || err != nil
}

// Fetch makes one attempt to bring an archive back, as a cache.
func (r *Restorer) Fetch(ctx context.Context, a buffer.Archive, class scheduler.Class) error {
	view := r.gatherer.roster.View()
	var first error
	for _, p := range fullestFirst(a.Placements) {
		group, ok := view.Group(p.Group)
		if !ok {
			continue
		}
		err := r.gatherer.Gather(ctx, archiveRequest(a, p, group, class), func(blocks Blocks) error {
			return r.decode(a, blocks, func(draft *buffer.Draft) error { return draft.Restore(blocks.Room, a) })
		})
		if err == nil {
			return nil
		}
		first = cmp.Or(first, err)
	}
	return cmp.Or(first, wire.Unavailable.Errorf("the archive is lost: the gateway's copy was damaged before it got offsite"))
}

// fullestFirst orders placements by how many blocks they have beyond the k needed.
func fullestFirst(placements []buffer.Placement) []buffer.Placement {
	return slices.SortedFunc(slices.Values(placements), func(p, q buffer.Placement) int {
		return cmp.Compare(q.Placed.Count()-q.K, p.Placed.Count()-p.K)
	})
}

func archiveRequest(a buffer.Archive, p buffer.Placement, group circle.Group, class scheduler.Class) Request {
	// A spare is asked like a former holder.
	group.Slots = slices.Clone(group.Slots)
	var extras []source
	for _, e := range a.Extras {
		if e.Group != group.ID || int(e.Slot) >= group.N() {
			continue
		}
		extras = append(extras, source{e.Slot, e.Home})
		if s := &group.Slots[e.Slot]; e.Home != s.Holder && !slices.Contains(s.Former, e.Home) {
			s.Former = append(slices.Clip(s.Former), e.Home)
		}
	}
	return Request{
		extras: extras,
		Group:  group, Archive: a.ID, Need: group.K, Slots: block.FirstSlots(group.N()), Likely: p.Placed,
		Class: class, Extra: buffer.ArchiveRoom(a.Label.Size), Want: a.Want,
	}
}

// decode writes the archive that blocks give into a draft, which keep may commit.
func (r *Restorer) decode(a buffer.Archive, blocks Blocks, keep func(*buffer.Draft) error) error {
	draft, err := r.gatherer.buffer.NewDraft()
	if err != nil {
		return err
	}
	defer draft.Discard()
	source := block.NewSource(r.sealKey(), a.ID, a.Label)
	if err := source.Decode(blocks.Descriptor.Layout, blocks.Readers(), draft); err != nil {
		return err
	}
	return keep(draft)
}
