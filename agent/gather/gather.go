// Package gather fetches k blocks of an archive from its holders: for the home's
// own restores, and for the repair of other homes' blocks.
//
// # Flow
//
// A device's read calls Restorer.Demand, and its list of what it will read goes through
// buffer.Buffer.Want. Both wake Restorer.Run, which calls Gatherer.Gather for one archive
// after another; so does the repairer. Gather waits for its turn and runs one attempt,
// which fetches each block into a buffer.Part, in a goroutine of its own. Once k parts
// have verified, the caller decodes them. Restorer.Rebuild does the same for a device's
// check of the offsite copy, without using what the gateway has.
//
// Restorer.ReadRange takes no turn. On the goroutine of a device's request it fetches a part
// of k blocks into memory, a window at a time, and decodes that into the answer.
//
// # Lock order
//
// attempt.mu is held while calling the buffer. Gatherer.mu and Restorer.mu guard memory
// only, and are never held together.
package gather

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/rs/zerolog"

	"github.com/porch-backup/porch/agent/roster"
	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/scheduler"
	"github.com/porch-backup/porch/wan/circle"
)

// Line paces the bodies of blocks.
type Line interface {
	Receiving(ctx context.Context, flow scheduler.Flow, body io.Reader) io.Reader
}

// Gatherer gathers one archive at a time, so that gathers never compete for
// room. A more urgent one interrupts a less urgent one, which resumes later.
type Gatherer struct {
	buffer *buffer.Buffer
	roster *roster.Roster
	line   Line
	log    zerolog.Logger

	mu      sync.Mutex
	running *turn
	reads   circle.Reads
}

// turn is the gather that is running.
type turn struct {
	class  scheduler.Class
	cancel context.CancelFunc
	done   chan struct{}
}

// New returns a gatherer.
func New(b *buffer.Buffer, r *roster.Roster, line Line, log zerolog.Logger) *Gatherer {
	return &Gatherer{buffer: b, roster: r, line: line, log: log}
}

// Reads counts the bytes fetched so far. It reads memory only.
func (g *Gatherer) Reads() circle.Reads {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.reads
}

func (g *Gatherer) countRead(src source, bytes int64) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if src.isDepot() {
		g.reads.Depot += bytes
	} else {
		g.reads.Homes += bytes
	}
}

// Request names what to gather.
type Request struct {
	Group   circle.Group
	Archive block.ArchiveID
	// Need blocks are wanted from among Slots. Those in Likely are tried first.
	Need          int
	Slots, Likely block.Slots
	Class         scheduler.Class
	// Extra is room that the caller needs beside the blocks, and Want is as in
	// buffer.Need.
	Extra int64
	Want  uint64

	findings *findings // set by Restorer.Rebuild alone
	extras   []source  // homes that are known to have a block without holding its slot
}

// Blocks is what was gathered.
type Blocks struct {
	// Parts has a verified part for some slots, and nil for the others.
	Parts []*buffer.Part
	// Descriptor is that of all of them.
	Descriptor block.Descriptor
	// Room has the request's Extra left.
	Room *buffer.Room
}

// Readers returns the blocks' contents, as the coder wants them.
func (b Blocks) Readers() []io.Reader {
	readers := make([]io.Reader, len(b.Parts))
	for slot, part := range b.Parts {
		if part != nil {
			readers[slot] = part.Content()
		}
	}
	return readers
}

// Shortfall is why an archive could not be gathered this time. What did arrive
// is kept for the next.
type Shortfall struct {
	Have, Need int
	// Asleep, Silent and Lacking count the holders that gave nothing, by cause.
	Asleep, Silent, Lacking int

	awaited string // the homes that are asleep or silent, by name
}

func (s Shortfall) Error() string {
	parts := []string{fmt.Sprintf("waiting for other homes: %d of the %d blocks needed are here", s.Have, s.Need)}
	for _, cause := range []struct {
		count int
		what  string
	}{{s.Asleep, "on computers that are asleep"}, {s.Silent, "in homes that do not answer"}, {s.Lacking, "missing or damaged"}} {
		if cause.count > 0 {
			parts = append(parts, fmt.Sprintf("%d %s", cause.count, cause.what))
		}
	}
	if s.awaited == "" {
		return strings.Join(parts, ", ")
	}
	return strings.Join(parts, ", ") + " (" + s.awaited + ")"
}

// await names a home that a person could ask to switch something on.
func (s *Shortfall) await(home model.HomeID, name string) {
	if s.awaited != "" {
		s.awaited += ", "
	}
	if name == "" {
		s.awaited += fmt.Sprint("home ", home)
	} else {
		s.awaited += strconv.QuoteToGraphic(name) // its owner chose it, and it reaches terminals
	}
}

func (Shortfall) Unwrap() error { return wire.Unavailable }

// Gather makes one attempt and, if it gets enough blocks, calls use with them.
func (g *Gatherer) Gather(ctx context.Context, request Request, use func(Blocks) error) error {
	outer := ctx
	ctx, end, err := g.takeTurn(ctx, request.Class)
	if err != nil {
		return err
	}
	defer end()
	a := newAttempt(g, request)
	defer a.close(outer)
	if err := a.collect(ctx); err != nil {
		return err
	}
	err = use(Blocks{a.parts, *a.descriptor, a.room})
	// Blocks that verify yet decode to nonsense would do so again.
	a.consumed = err == nil || errors.Is(err, archive.ErrWrongContent) || errors.Is(err, block.ErrBad)
	return err
}

func (g *Gatherer) takeTurn(ctx context.Context, class scheduler.Class) (context.Context, func(), error) {
	for {
		g.mu.Lock()
		last := g.running
		if last == nil {
			ctx, cancel := context.WithCancel(ctx)
			this := &turn{class, cancel, make(chan struct{})}
			g.running = this
			g.mu.Unlock()
			return ctx, func() {
				g.mu.Lock()
				defer g.mu.Unlock()
				g.running = nil
				cancel()
				close(this.done)
			}, nil
		}
		g.mu.Unlock()
		if class < last.class {
			last.cancel()
		}
		select {
		case <-last.done:
		case <-ctx.Done():
			return nil, nil, ctx.Err()
		}
	}
}

// source is a home, or the depot, that may have the block of a slot.
type source struct {
	slot uint8
	home model.HomeID
}

func (s source) isDepot() bool { return s.home == 0 }

// sourceRank is what speaks against asking a source first, the weightiest reason first.
type sourceRank struct {
	silent, unlikely, unstarted bool
	distance                    int
}

func (r sourceRank) compare(other sourceRank) int {
	falseFirst := func(a, b bool) int {
		switch {
		case a == b:
			return 0
		case b:
			return -1
		}
		return 1
	}
	return cmp.Or(
		falseFirst(r.silent, other.silent),
		falseFirst(r.unlikely, other.unlikely),
		falseFirst(r.unstarted, other.unstarted),
		cmp.Compare(r.distance, other.distance),
	)
}

// sources lists where to ask, best first: homes that answer, that are known to
// have the block, of which a part has arrived, and that are near. Equals come in
// random order, which spreads a restore over all the holders' uplinks. The depot
// comes after every home that answers.
func (g *Gatherer) sources(r Request) (sources []source) {
	v := g.roster.View()
	me, _ := v.Member(v.Me)
	ranks := map[source]sourceRank{}
	for slot := range r.Slots.All() {
		s := r.Group.Slots[slot]
		started := g.buffer.Arrived(r.id(slot)) > 0
		for _, home := range append([]model.HomeID{s.Holder}, s.Former...) {
			if m, known := v.Member(home); known && home != v.Me {
				src := source{slot, home}
				sources = append(sources, src)
				ranks[src] = sourceRank{
					silent:    !g.roster.Online(home) || g.roster.Failing(home),
					unlikely:  r.Likely.Has(slot) != (home == s.Holder),
					unstarted: !started,
					distance:  model.Distance(me.Location, m.Location),
				}
			}
		}
	}
	rand.Shuffle(len(sources), func(i, j int) { sources[i], sources[j] = sources[j], sources[i] })
	slices.SortStableFunc(sources, func(a, b source) int { return ranks[a].compare(ranks[b]) })
	var depot []source
	if v.Charter().Depot != circle.NoDepot && g.roster.Standing().Coordinated {
		for slot := range r.Slots.All() {
			depot = append(depot, source{slot: slot})
		}
	}
	silent := slices.IndexFunc(sources, func(s source) bool { return ranks[s].silent })
	if silent < 0 {
		silent = len(sources)
	}
	return slices.Insert(sources, silent, depot...)
}

func (r Request) id(slot uint8) block.ID {
	return block.ID{Shelf: block.Shelf{Group: r.Group.ID, Slot: slot}, Archive: r.Archive}
}
