// Package protection works out how well a home's archives are protected, from what
// each holder itself has lately said or proved. It takes nobody else's word, and so
// needs no coordinator. Every surface that speaks of safety uses its result.
//
// It keeps three things apart. A block is stored from its holder's acknowledgement
// until there is evidence of its loss. It is confirmed while that holder keeps saying
// so, and readable if the holder could also send it at once.
package protection

import (
	"slices"
	"time"

	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/erasure"
	"github.com/porch-backup/porch/model"
)

// Facts is all that Assess goes by.
type Facts struct {
	// Spreads has the bytes of the archives that the catalogue has as offsite.
	Spreads map[buffer.Spread]int64
	// Groups has the slots of each of the home's open groups.
	Groups map[block.GroupID][]Slot
	// Extras has the evidence of the homes that have blocks without being their slots' holders.
	Extras map[buffer.ExtraShelf]Evidence
	// DepotAnswers is set if the circle's depot could be read now.
	DepotAnswers bool
	Heartbeat    time.Duration
}

// Slot is a holder, and its evidence for that slot.
type Slot struct {
	Holder   model.HomeID
	Evidence Evidence
}

// Bytes divides archives that are stored offsite by what is known of them now.
type Bytes struct {
	// Readable archives could be fetched from the other homes at once.
	Readable int64
	// Delayed archives have k confirmed blocks, but a restore would wait for some.
	Delayed int64
	// Unknown archives have fewer than k confirmed blocks. They may be lost.
	Unknown int64
}

func (b *Bytes) add(other Bytes) {
	b.Readable += other.Readable
	b.Delayed += other.Delayed
	b.Unknown += other.Unknown
}

// Result is the protection of a home.
type Result struct {
	Bytes
	Vaults map[archive.Vault]Bytes
	// StoredSpare is how many holders the worst archive can lose, counting every block
	// that is not known to be lost. ConfirmedSpare counts only confirmed blocks. Neither
	// counts the depot, or falls below 0.
	StoredSpare    int
	ConfirmedSpare int
	// Holders has the state of each home in the groups, and of each whose extra blocks
	// count: the worst among its slots.
	Holders map[model.HomeID]State
	// Unconfirmed lists, in order, the homes that store blocks but have not lately
	// confirmed them.
	Unconfirmed []model.HomeID
	// Groups has the slots of each group, by what is known of them.
	Groups map[block.GroupID]GroupSlots
}

// Asking reports whether blocks are unconfirmed only because their holders' first
// answers are still under way, as after a start.
func (r Result) Asking() bool {
	overdue := slices.ContainsFunc(r.Unconfirmed, func(home model.HomeID) bool { return r.Holders[home] != Asking })
	return len(r.Unconfirmed) > 0 && !overdue
}

// CannotTakeBackups reports whether fewer than k of an open group's holders are usable.
func (r Result) CannotTakeBackups(group block.GroupID, k int) bool {
	slots, open := r.Groups[group]
	return open && slots.Usable.Count() < k
}

// GroupSlots sorts one group's slots by their state.
type GroupSlots struct {
	Lost      block.Slots
	Replaced  block.Slots
	Confirmed block.Slots
	Readable  block.Slots
	// Usable slots are confirmed, or not yet overdue. They can take new blocks.
	Usable block.Slots
}

// Assess works out a home's protection.
func Assess(f Facts) Result {
	r := Result{Vaults: map[archive.Vault]Bytes{}, Holders: map[model.HomeID]State{}, Groups: map[block.GroupID]GroupSlots{}}
	for id, slots := range f.Groups {
		r.addGroup(id, slots, f.Heartbeat)
	}
	first := true
	for spread, size := range f.Spreads {
		group, homes := r.addExtras(spread, f)
		stored := storedSlots(spread) &^ group.Lost &^ group.Replaced
		bytes := classify(spread, size, group, f.DepotAnswers)
		vault := r.Vaults[spread.Vault]
		vault.add(bytes)
		r.Vaults[spread.Vault] = vault
		r.add(bytes)

		storedSpare := max(0, countHomes(stored, homes)-spread.K)
		confirmedSpare := max(0, countHomes(stored&group.Confirmed, homes)-spread.K)
		if first || storedSpare < r.StoredSpare {
			r.StoredSpare = storedSpare
		}
		if first || confirmedSpare < r.ConfirmedSpare {
			r.ConfirmedSpare = confirmedSpare
		}
		first = false

		for slot := range (stored &^ group.Confirmed).All() {
			if home := homes[slot]; home != 0 && !slices.Contains(r.Unconfirmed, home) {
				r.Unconfirmed = append(r.Unconfirmed, home)
			}
		}
	}
	slices.Sort(r.Unconfirmed)
	return r
}

func (g *GroupSlots) set(slot uint8, evidence Evidence, state State) {
	g.Lost = g.Lost.With(slot, state == Lost)
	g.Replaced = g.Replaced.With(slot, evidence.Replaced)
	g.Confirmed = g.Confirmed.With(slot, state.Confirms())
	g.Readable = g.Readable.With(slot, state == Readable)
	g.Usable = g.Usable.With(slot, state.Confirms() || state == Asking)
}

func (r *Result) noteState(home model.HomeID, state State) {
	worse := slices.Index(States, state) > slices.Index(States, r.Holders[home])
	if home != 0 && worse {
		r.Holders[home] = state
	}
}

func (r *Result) addGroup(id block.GroupID, slots []Slot, heartbeat time.Duration) {
	var group GroupSlots
	for i, slot := range slots {
		state := slot.Evidence.State(heartbeat)
		group.set(uint8(i), slot.Evidence, state)
		r.noteState(slot.Holder, state)
	}
	r.Groups[id] = group
}

// slotHomes has a home, or 0, for each slot.
type slotHomes [erasure.MaxBlocks]model.HomeID

// addExtras returns a spread's slots and their homes, with the home of each extra block in
// the place of the slot's holder.
func (r *Result) addExtras(spread buffer.Spread, f Facts) (GroupSlots, slotHomes) {
	group := r.Groups[spread.Group] // a closed group confirms nothing
	var homes slotHomes
	for i, slot := range f.Groups[spread.Group] {
		homes[i] = slot.Holder
	}
	for i, home := range spread.Extra {
		if home == 0 {
			continue
		}
		evidence := f.Extras[buffer.ExtraShelf{Shelf: block.Shelf{Group: spread.Group, Slot: uint8(i)}, Home: home}]
		state := evidence.State(f.Heartbeat)
		group.set(uint8(i), evidence, state)
		r.noteState(home, state)
		homes[i] = home
	}
	return group, homes
}

// storedSlots returns the slots whose blocks the catalogue has in some home.
func storedSlots(spread buffer.Spread) block.Slots {
	slots := spread.Placed
	for i, home := range spread.Extra {
		if home != 0 {
			slots = slots.With(uint8(i), true)
		}
	}
	return slots
}

// countHomes counts the homes that have some slots' blocks. A home with two is lost as one.
func countHomes(slots block.Slots, homes slotHomes) int {
	var counted []model.HomeID
	for slot := range slots.All() {
		if homes[slot] == 0 || !slices.Contains(counted, homes[slot]) {
			counted = append(counted, homes[slot])
		}
	}
	return len(counted)
}

// classify puts the size of some archives under the best that is known of them.
func classify(spread buffer.Spread, size int64, group GroupSlots, depotAnswers bool) Bytes {
	var inDepot block.Slots
	if depotAnswers {
		inDepot = spread.Depot
	}
	readable := (storedSlots(spread) & group.Readable) | inDepot
	confirmed := (storedSlots(spread) & group.Confirmed) | inDepot
	switch {
	case readable.Count() >= spread.K:
		return Bytes{Readable: size}
	case confirmed.Count() >= spread.K:
		return Bytes{Delayed: size}
	}
	return Bytes{Unknown: size}
}
