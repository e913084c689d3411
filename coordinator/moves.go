package coordinator

import (
	"slices"

	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
)

// The model sees one owner at a time, and a holder's free space as a whole. But a
// holder divides its offer among its owners, and when a circle gets a better code
// they all want to move at once. So a move starts only if it fits the owner's part.

// isOptionalMove reports whether a change starts a move that the owner did not ask for.
func isOptionalMove(change model.Change) bool {
	return change.Action == model.Move && change.Cause == model.CauseBetter
}

// mayStartMovesLocked reports whether the holders can take the moves in a plan.
func (s *state) mayStartMovesLocked(owner model.HomeID, groups []model.Group, changes []model.Change) bool {
	planned := model.Apply(groups, changes)
	needed := model.RoomForMoves(planned)
	if needed == 0 {
		return true
	}
	if slices.ContainsFunc(changes, opens) {
		return false // other owners may be about to open groups on the same holders
	}
	current := slices.IndexFunc(planned, func(g model.Group) bool { return g.Current })
	for _, slot := range planned[current].Slots {
		holder := s.homes[slot.Holder.Home]
		if holder == nil || !holder.serving() || roomFor(owner, s.usageLocked(holder), *holder.report.Stock) < needed {
			return false
		}
	}
	return true
}

// usageLocked returns the bytes that a holder has of each owner for which it fills a slot.
func (s *state) usageLocked(holder *home) map[model.HomeID]int64 {
	used := map[model.HomeID]int64{}
	isHolder := func(slot circle.Slot) bool { return slot.Holder == holder.member().ID }
	for id := range holder.groups {
		if slices.ContainsFunc(s.groups[id].Group.Slots, isHolder) {
			used[id.Owner()] = 0
		}
	}
	for _, shelf := range holder.shelves() {
		owner := shelf.Shelf.Group.Owner()
		if _, listed := used[owner]; listed {
			used[owner] += shelf.Bytes
		}
	}
	return used
}

// roomFor is the part of a holder's free space that one owner can count on. Owners
// get equal shares of the offer; if some are over theirs, the rest share the shortfall.
func roomFor(owner model.HomeID, used map[model.HomeID]int64, stock circle.Stock) int64 {
	offer := stock.Free
	for _, shelf := range stock.Shelves {
		offer += shelf.Bytes
	}
	share := offer / int64(max(len(used), 1))
	var unused int64
	for _, bytes := range used {
		unused += max(share-bytes, 0)
	}
	room := max(share-used[owner], 0)
	if unused <= stock.Free {
		return room
	}
	return int64(float64(room) * float64(stock.Free) / float64(unused))
}
