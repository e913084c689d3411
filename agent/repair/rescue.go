package repair

import (
	"context"
	"math/rand/v2"
	"slices"

	"github.com/porch-backup/porch/agent/roster"
	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
	"github.com/porch-backup/porch/wan/peer"
)

// rescue finds the archives that are close to k blocks without anyone having
// noticed, because nobody asks for them. It needs no coordinator and no owner.
func (r *Repairer) rescue(ctx context.Context, view *roster.View) error {
	for _, shelf := range view.Shelves() {
		group, _ := view.Group(shelf.Group)
		if r.Buffer.Shelf(shelf).Blocks == 0 || group.N() == group.K {
			continue
		}
		suspects, err := r.suspects(shelf)
		if err != nil {
			return err
		}
		// An archive that its owner is still sending has few blocks, but is in no danger.
		verdicts := map[block.ID]peer.Verdict{}
		if r.Roster.Online(shelf.Group.Owner()) && r.consult(ctx, peer.Blocks{Shelf: shelf, Archives: suspects}, verdicts) {
			suspects = slices.DeleteFunc(suspects, func(id block.ArchiveID) bool { return verdicts[block.ID{Shelf: shelf, Archive: id}] == peer.Coming })
		}
		if err := r.count(ctx, group, shelf, suspects); err != nil {
			return err
		}
	}
	return nil
}

// suspects returns a page of the blocks that were least recently queried.
// Counting is a query too, so the whole shelf comes round in time.
func (r *Repairer) suspects(shelf block.Shelf) (ids []block.ArchiveID, err error) {
	var queried []buffer.Time
	trim := func() {
		fewer := make([]block.ArchiveID, 0, peer.PageSize)
		times := make([]buffer.Time, 0, peer.PageSize)
		for _, i := range model.Suspects(queried, min(1, peer.PageSize/float64(len(queried)))) {
			if len(fewer) < peer.PageSize {
				fewer = append(fewer, ids[i])
				times = append(times, queried[i])
			}
		}
		ids, queried = fewer, times
	}
	err = r.Buffer.EachOnShelf(shelf, func(k buffer.Block) error {
		if k.Rescued {
			k.Queried /= 2 // counted sooner, so that it is unpinned soon after the danger has passed
		}
		if k.Held() && k.Life == buffer.Live {
			ids = append(ids, k.ID.Archive)
			queried = append(queried, k.Queried)
			if len(ids) == 4*peer.PageSize {
				trim()
			}
		}
		return nil
	})
	trim()
	return ids, err
}

// count asks the group's other holders which of the suspects they have, and stops asking
// about an archive once it is found safe. A group lists all its holders, so the count is
// exact and needs no sample. Their order is random only to spread the load.
func (r *Repairer) count(ctx context.Context, group circle.Group, mine block.Shelf, suspects []block.ArchiveID) error {
	threshold := model.RescueThreshold(model.Code{K: group.K, N: group.N()})
	counts := map[block.ArchiveID]int{}
	open := slices.Clone(suspects) // not yet found safe
	isSafe := func(id block.ArchiveID) bool { return 1+counts[id] >= threshold }
	slots := slices.Collect(block.FirstSlots(group.N()).With(mine.Slot, false).All())
	rand.Shuffle(len(slots), func(i, j int) { slots[i], slots[j] = slots[j], slots[i] })
	var answered []uint8
	open = slices.DeleteFunc(open, isSafe)
	for _, slot := range slots {
		if len(open) == 0 {
			break
		}
		held, err := roster.Call(ctx, r.Roster, group.Holder(slot), peer.CallCount, peer.Blocks{Shelf: block.Shelf{Group: group.ID, Slot: slot}, Archives: open})
		if err != nil || len(held) != len(open) {
			continue
		}
		answered = append(answered, slot)
		for i, id := range open {
			if held[i] {
				counts[id]++
			}
		}
		open = slices.DeleteFunc(open, isSafe)
	}
	// With no answer at all, it is this gateway that is cut off.
	cutOff := len(open) > 0 && len(answered) == 0 && !r.Roster.Standing().Coordinated
	if cutOff || ctx.Err() != nil {
		return nil
	}
	if len(open) > 0 {
		r.Log.Info().Int("archives", len(open)).Stringer("group", group.ID).Msg("archives are close to their last blocks; pinning those")
		for _, slot := range answered {
			blocks := peer.Blocks{Shelf: block.Shelf{Group: group.ID, Slot: slot}, Archives: open}
			_, _ = roster.Call(ctx, r.Roster, group.Holder(slot), peer.CallRescue, blocks) // each also finds out for itself
		}
	}
	endangered := map[block.ArchiveID]bool{}
	for _, id := range open {
		endangered[id] = true
	}
	return r.Buffer.NoteCounted(endangered, peer.Blocks{Shelf: mine, Archives: suspects}.IDs()...)
}
