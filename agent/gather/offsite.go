package gather

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/porch-backup/porch/agent/roster"
	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/lan"
	"github.com/porch-backup/porch/scheduler"
	"github.com/porch-backup/porch/wan/circle"
	"github.com/porch-backup/porch/wan/peer"
)

// reportTimeout is how long a holder gets to hear that it failed to give a block.
const reportTimeout = 5 * time.Second

// findings is what the attempts at one placement learnt, slot by slot. A Request that has
// them ignores the parts that other requests left, since those prove nothing about today.
type findings struct {
	// refetched slots have had their parts begun anew. attempt.mu guards it.
	refetched block.Slots
	answers
}

// answers is how the sources answered in the last attempt.
type answers struct {
	got block.Slots
	// asleep and silent slots may have their blocks, but gave none.
	asleep, silent block.Slots
	// lacking slots have holders that said that they have no block, or gave a bad one.
	lacking block.Slots
	// depotLacks is the same for the depot.
	depotLacks block.Slots
}

// note records one source's answer. holder says whether the slot is that home's now, and
// extra whether the catalogue counts on its block all the same.
func (a *answers) note(o outcome, holder, extra bool) {
	lacks := errors.Is(o.err, wire.NotFound) || errors.Is(o.err, block.ErrBad)
	switch {
	case o.err == nil:
		a.got = a.got.With(o.slot, true)
	case o.isDepot():
		a.depotLacks = a.depotLacks.With(o.slot, lacks)
	case errors.Is(o.err, wire.Unavailable):
		a.asleep = a.asleep.With(o.slot, true)
	case extra && !lacks:
		a.silent = a.silent.With(o.slot, true)
	case !holder: // a former holder was judged lost, or has handed its blocks on
	case lacks:
		a.lacking = a.lacking.With(o.slot, true)
	default:
		a.silent = a.silent.With(o.slot, true)
	}
}

// verdict explains why a placement gave too few blocks.
func (a answers) verdict(p buffer.Placement) error {
	asleep := a.asleep &^ a.got
	silent := a.silent &^ a.got &^ asleep
	inDepot := p.Depot.Kept &^ a.depotLacks &^ a.got &^ asleep &^ silent
	possible := a.got | asleep | silent | inDepot
	if possible.Count() < p.K {
		return lan.ErrOffsiteLost.Errorf("it needs %d of its %d blocks, and %d are missing or damaged", p.K, p.N, p.N-possible.Count())
	}
	reasons := []string{fmt.Sprintf("it needs %d blocks, and %d came", p.K, a.got.Count())}
	explain := func(slots block.Slots, why string) {
		if slots != 0 {
			reasons = append(reasons, fmt.Sprintf("%d %s", slots.Count(), why))
		}
	}
	explain(silent, "in homes that do not answer")
	explain(asleep, "on computers that are asleep or busy")
	explain(inDepot, "in the depot, which gave none")
	explain(block.FirstSlots(p.N)&^possible, "missing or damaged")
	return lan.ErrOffsiteUnknown.Errorf("%s", strings.Join(reasons, "; "))
}

// Rebuild makes a temporary copy of an archive from blocks that it fetches now. It reads
// nothing that the gateway had before, and leaves the archive's own file alone. Closing
// the copy deletes it.
//
// It asks each source once, and then fails with lan.ErrOffsiteLost or lan.ErrOffsiteUnknown.
// Only for room in the buffer does it wait, and it tells waiting why, or nil when that is over.
func (r *Restorer) Rebuild(ctx context.Context, a buffer.Archive, class scheduler.Class, waiting func(error)) (*buffer.File, error) {
	verdict := lan.ErrOffsiteLost.Errorf("no other home has any of its blocks")
	for _, p := range fullestFirst(a.Placements) {
		file, err := r.rebuildFrom(ctx, a, p, class, waiting)
		switch {
		case errors.Is(verdict, lan.ErrOffsiteUnknown) && errors.Is(err, lan.ErrOffsiteLost):
			// It is lost only if it is lost in every placement.
		case errors.Is(err, lan.ErrOffsiteLost), errors.Is(err, lan.ErrOffsiteUnknown):
			verdict = err
		default:
			return file, err
		}
	}
	return nil, verdict
}

func (r *Restorer) rebuildFrom(ctx context.Context, a buffer.Archive, p buffer.Placement, class scheduler.Class, waiting func(error)) (*buffer.File, error) {
	group, known := r.gatherer.roster.View().Group(p.Group)
	if !known {
		return nil, answers{silent: p.Placed}.verdict(p)
	}
	request := archiveRequest(a, p, group, class)
	request.Want = ^uint64(0) // last in the queue, so it evicts nothing that a restore waits for
	request.findings = &findings{}
	for {
		var file *buffer.File
		request.findings.answers = answers{}
		err := r.gatherer.Gather(ctx, request, func(blocks Blocks) error {
			return r.decode(a, blocks, func(draft *buffer.Draft) (err error) {
				file, err = draft.Detach(blocks.Room, a.Label)
				return err
			})
		})
		r.reportLacking(ctx, group, a.ID, request.findings.lacking&p.Placed)
		_, tooFew := errors.AsType[Shortfall](err)
		interrupted := errors.Is(err, context.Canceled) && ctx.Err() == nil // by a more urgent gather
		switch {
		case tooFew:
			return nil, request.findings.verdict(p)
		case errors.Is(err, archive.ErrWrongContent):
			return nil, lan.ErrOffsiteLost.Errorf("its blocks are intact, but give something else")
		case errors.Is(err, wire.Unavailable):
			waiting(err)
		case !interrupted:
			return file, err
		}
		if !wake.Wait(ctx, time.Second) {
			return nil, ctx.Err()
		}
		waiting(nil)
	}
}

// reportLacking has holders look at the blocks that they failed to give, as after a failed
// audit. Each then lists its block as lost, which reaches the catalogue in order with the
// rest of its news, and has it rebuilt.
func (r *Restorer) reportLacking(ctx context.Context, group circle.Group, id block.ArchiveID, slots block.Slots) {
	ctx, cancel := context.WithTimeout(ctx, reportTimeout)
	defer cancel()
	var calls sync.WaitGroup
	for slot := range slots.All() {
		calls.Go(func() {
			holder := group.Holder(slot)
			shelf := block.Shelf{Group: group.ID, Slot: slot}
			// If a call fails, the next audit finds the same.
			_, _ = roster.Call(ctx, r.gatherer.roster, holder, peer.CallAudit, peer.Challenge{Block: block.ID{Shelf: shelf, Archive: id}})
			_, _ = roster.Call(ctx, r.gatherer.roster, holder, peer.CallMark, peer.Mark{Blocks: peer.Blocks{Shelf: shelf, Archives: []block.ArchiveID{id}}})
		})
	}
	calls.Wait()
}
