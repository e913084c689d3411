// Package catalog decides whether the catalogue of a home's own archives is
// complete. It is not after a recovery or a lost index, until the holders and the
// depot have listed what they have.
//
// Judge is the decision. A Tracker collects its facts: the disperser's slot
// workers call NoteSlot and NoteExtra, its survey NoteMember,
// the depot's client calls NoteDepot, and the disperser's
// main loop calls Review whenever Changed fires. The package starts no goroutine,
// and calls no other package's locks while it holds Tracker.mu.
package catalog

import (
	"bytes"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/porch-backup/porch/agent/roster"
	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/kv"
	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/lan"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
)

// rebuild lists the groups that may have archives which the catalogue lacks: all
// that the home had when its index was made, or when it was recovered.
type rebuild struct {
	Generation uint32          `cbor:"1,keyasint"`
	Groups     []block.GroupID `cbor:"2,keyasint,omitempty"`
	// Newest is the last group that was ever listed. Growing is set until a
	// coordinator has answered, since the members' records may lack later ones.
	Newest  block.GroupID `cbor:"3,keyasint,omitempty"`
	Growing bool          `cbor:"4,keyasint,omitempty"`
	// History is the view's when the groups were looked up. A home that was recovered while
	// its circle was split has yet to learn what it had placed on the other side.
	History uint64      `cbor:"5,keyasint,omitempty"`
	Began   buffer.Time `cbor:"6,keyasint,omitempty"`
	// Unlisted are the members that were given up before they had said whether they are spares.
	Unlisted []model.HomeID `cbor:"7,keyasint,omitempty"`
}

// isOutdated reports whether a recovery has begun, or must begin again.
func (r rebuild) isOutdated(generation uint32, history uint64) bool {
	return generation > 1 && (generation != r.Generation || history != r.History)
}

const rebuildTable kv.Table[rebuild] = 'Q'

// SlotState is how far the holder of one slot has listed its blocks.
type SlotState struct {
	Holder model.HomeID
	// Tried is set once it has been asked, with or without success.
	Tried bool
	// Listed is set once the catalogue has everything that it holds.
	Listed bool
}

// Tracker follows the rebuilding of a catalogue. It is safe for concurrent use.
type Tracker struct {
	buffer  *buffer.Buffer
	roster  *roster.Roster
	claim   func() *lan.Claim
	changed wake.Signal

	mu              sync.Mutex
	rebuild         rebuild
	loaded          bool // rebuild has been read from the index
	began           time.Time
	slots           map[block.Shelf]SlotState
	extras          map[buffer.ExtraShelf]SlotState
	members         map[model.HomeID]SlotState
	depot           DepotProgress
	depotGeneration uint32 // the one under which the depot was asked
}

// NewTracker returns a tracker. claim returns nil until a home has claimed the gateway.
func NewTracker(b *buffer.Buffer, r *roster.Roster, claim func() *lan.Claim) (*Tracker, error) {
	t := &Tracker{buffer: b, roster: r, claim: claim, began: time.Now(), slots: map[block.Shelf]SlotState{}}
	t.extras = map[buffer.ExtraShelf]SlotState{}
	t.members = map[model.HomeID]SlotState{}
	return t, t.Review()
}

// Changed returns a channel that closes when a holder or the depot is next heard,
// or is tried for the first time.
func (t *Tracker) Changed() <-chan struct{} { return t.changed.Next() }

func (t *Tracker) generation() uint32 {
	if claim := t.claim(); claim != nil {
		return claim.Warrant.Generation
	}
	return 0
}

// NoteSlot records the state of a slot. The zero state forgets it.
func (t *Tracker) NoteSlot(shelf block.Shelf, state SlotState) { noteState(t, t.slots, shelf, state) }

// NoteExtra is NoteSlot for a home that is not the slot's holder.
func (t *Tracker) NoteExtra(shelf buffer.ExtraShelf, state SlotState) {
	noteState(t, t.extras, shelf, state)
}

// NoteMember records how far a member has listed the blocks that it has as a spare.
func (t *Tracker) NoteMember(home model.HomeID, state SlotState) {
	noteState(t, t.members, home, state)
}

// MembersToSurvey returns the homes that could have spare blocks which the catalogue lacks.
// No record names the spares, so in a small circle that is all of them.
func (t *Tracker) MembersToSurvey(view *roster.View) []model.HomeID {
	t.mu.Lock()
	rebuilding := len(t.rebuild.Groups) > 0
	t.mu.Unlock()
	if !rebuilding || view.Replaced() {
		return nil
	}
	return possibleSpares(view)
}

func possibleSpares(view *roster.View) (homes []model.HomeID) {
	if !view.IsSmall() {
		return nil
	}
	for _, m := range view.Others() {
		if !m.Revoked {
			homes = append(homes, m.ID)
		}
	}
	return homes
}

func noteState[K comparable](t *Tracker, states map[K]SlotState, key K, state SlotState) {
	t.mu.Lock()
	was := states[key]
	if state == (SlotState{}) {
		delete(states, key)
	} else {
		states[key] = state
	}
	t.mu.Unlock()
	if state != was {
		t.changed.Fire()
	}
}

// NoteDepot records that the depot has listed all it keeps, or has failed to.
func (t *Tracker) NoteDepot(generation uint32, listed, hasBlocks bool) error {
	progress := DepotProgress{Tried: true, Listed: listed, HasBlocks: hasBlocks}
	t.mu.Lock()
	// A failure does not undo an earlier list of the same generation.
	news := t.depotGeneration != generation || (listed && progress != t.depot)
	if news {
		t.depotGeneration = generation
		t.depot = progress
	}
	rebuilding := len(t.rebuild.Groups) > 0
	t.mu.Unlock()
	if !news {
		return nil
	}
	t.changed.Fire()
	if rebuilding && hasBlocks {
		return t.WantMetadata()
	}
	return nil
}

// Review starts a rebuild after a loss, and ends it group by group. Only one
// goroutine may call it.
func (t *Tracker) Review() error {
	t.mu.Lock()
	was, found := t.rebuild, t.loaded
	t.mu.Unlock()
	if !found {
		var err error
		was, found, err = rebuildTable.Load(t.buffer.Index(), nil)
		if err != nil {
			return err
		}
	}
	// The view is read last. The generation rises, and the coordinator counts as
	// heard, only after the view has the groups that come with them.
	generation := t.generation()
	coordinated := t.roster.Standing().Coordinated
	view := t.roster.View()

	indexLost := !found && generation > 0
	recovered := was.isOutdated(generation, view.History())
	next := was
	next.Generation = generation
	next.Groups = slices.Clone(was.Groups)
	if indexLost || recovered {
		next = rebuild{Generation: generation, Growing: true, History: view.History(), Began: t.buffer.Now()}
		t.mu.Lock()
		t.began = time.Now()
		t.mu.Unlock()
	}
	if next.Growing {
		for _, g := range view.Own() {
			if g.ID > next.Newest {
				next.Groups = append(next.Groups, g.ID)
				next.Newest = g.ID
			}
		}
		next.Growing = !coordinated
	}
	next.Groups = slices.DeleteFunc(next.Groups, func(id block.GroupID) bool {
		_, open := view.Group(id)
		return !open
	})
	// A member that stays silent counts as lost, but is still heard if it returns.
	unlisted := t.unlistedMembers(view)
	if len(unlisted) == 0 || t.buffer.Since(next.Began) > view.Charter().GoneAfter {
		rebuilding := len(next.Groups)
		next.Groups = slices.DeleteFunc(next.Groups, func(id block.GroupID) bool { return t.isFinished(view, id) })
		if len(next.Groups) < rebuilding {
			next.Unlisted = slices.Compact(slices.Sorted(slices.Values(slices.Concat(next.Unlisted, unlisted))))
		}
	}

	if !found || !bytes.Equal(wire.Encode(next), wire.Encode(was)) {
		if err := rebuildTable.Store(t.buffer.Index(), nil, next); err != nil {
			return err
		}
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.rebuild = next
	t.loaded = true
	return nil
}

// isFinished reports whether no holder or depot can add to what is known of an open group.
func (t *Tracker) isFinished(view *roster.View, id block.GroupID) bool {
	g, _ := view.Group(id)
	hasFormer := slices.ContainsFunc(g.Slots, func(s circle.Slot) bool { return len(s.Former) > 0 })
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.groupProgressLocked(g).Listed == g.N() && t.depotProgressLocked(view).Listed && !hasFormer
}

// unlistedMembers returns the homes that may be spares, and have not listed their blocks.
func (t *Tracker) unlistedMembers(view *roster.View) []model.HomeID {
	homes := possibleSpares(view)
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.DeleteFunc(homes, func(home model.HomeID) bool { return t.members[home].Listed })
}

// NeverListed reports whether a rebuild ended without a member, whose blocks may therefore be
// of archives that the catalogue lacks.
func (t *Tracker) NeverListed(home model.HomeID) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.Contains(t.rebuild.Unlisted, home)
}

// groupProgressLocked leaves Extra unset, which needs the roster's lock.
func (t *Tracker) groupProgressLocked(g circle.Group) GroupProgress {
	p := GroupProgress{K: g.K, N: g.N()}
	for slot, s := range g.Slots {
		state := t.slots[block.Shelf{Group: g.ID, Slot: uint8(slot)}]
		listed := s.Holder == 0 || (state.Holder == s.Holder && state.Listed)
		if listed {
			p.Listed++
		}
		if listed || state.Tried {
			p.Tried++
		}
		if s.Holder == 0 || s.Reassigned {
			p.Changed++
		}
	}
	return p
}

func (t *Tracker) depotProgressLocked(view *roster.View) DepotProgress {
	switch {
	case view.Charter().Depot == circle.NoDepot:
		return DepotProgress{Tried: true, Listed: true}
	case t.depotGeneration != t.rebuild.Generation:
		return DepotProgress{}
	}
	return t.depot
}

// Certainty reads memory only.
func (t *Tracker) Certainty() Certainty {
	view := t.roster.View()
	p := Progress{Fragments: t.buffer.Count(buffer.Fragments), ListTime: model.Grace(view.Charter().GoneAfter)}
	generation := t.generation()
	history := view.History()

	t.mu.Lock()
	p.Unreviewed = t.rebuild.isOutdated(generation, history)
	p.Depot = t.depotProgressLocked(view)
	p.Elapsed = time.Since(t.began)
	p.SinceLoss = t.buffer.Since(t.rebuild.Began)
	var groups []circle.Group
	for _, id := range t.rebuild.Groups {
		g, _ := view.Group(id)
		groups = append(groups, g)
		p.Groups = append(p.Groups, t.groupProgressLocked(g))
	}
	t.mu.Unlock()

	for i, g := range groups {
		p.Groups[i].Extra = t.extraProgress(view, g)
	}
	return Judge(p)
}

// extraProgress counts the homes that have yet to list their extra blocks of a group.
func (t *Tracker) extraProgress(view *roster.View, g circle.Group) (p ExtraProgress) {
	for _, state := range t.extraStates(view, g) {
		if state.Listed {
			continue
		}
		if m, _ := view.Member(state.Holder); m.Standing != model.Removed {
			p.Members++
		}
		online := t.roster.Online(state.Holder)
		if online {
			p.Online++
		}
		if !state.Tried {
			p.Untried++
		}
		if online && !state.Tried {
			p.Awaited++
		}
	}
	return p
}

// extraStates returns the state of each home that may have extra blocks of a group.
func (t *Tracker) extraStates(view *roster.View, g circle.Group) (states []SlotState) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for slot, s := range g.Slots {
		for _, home := range s.Former {
			if _, known := view.Member(home); known {
				state := t.extras[buffer.ExtraShelf{Shelf: block.Shelf{Group: g.ID, Slot: uint8(slot)}, Home: home}]
				state.Holder = home
				states = append(states, state)
			}
		}
	}
	for _, home := range possibleSpares(view) {
		state := t.members[home]
		state.Holder = home
		states = append(states, state)
	}
	return states
}

// Reviewed reports whether Review has run since the gateway was last claimed.
func (t *Tracker) Reviewed() bool {
	generation := t.generation()
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.loaded && t.rebuild.Generation == generation
}

// Rebuilding reports whether a group's archives are still being learnt.
func (t *Tracker) Rebuilding(group block.GroupID) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.Contains(t.rebuild.Groups, group)
}

// MayDiscover is Rebuilding, but includes a group that the next Review will add.
func (t *Tracker) MayDiscover(group block.GroupID) bool {
	generation := t.generation()
	history := t.roster.View().History()
	t.mu.Lock()
	defer t.mu.Unlock()
	unreviewed := t.rebuild.isOutdated(generation, history)
	aboutToJoin := t.rebuild.Growing && group > t.rebuild.Newest
	return unreviewed || aboutToJoin || slices.Contains(t.rebuild.Groups, group)
}

// MayLack reports whether a group may have archives that the catalogue lacks. That
// includes a closed group from before the rebuild, which can never be listed.
func (t *Tracker) MayLack(group block.GroupID) bool {
	_, open := t.roster.View().Group(group)
	t.mu.Lock()
	defer t.mu.Unlock()
	mayPredate := group <= t.rebuild.Newest || t.rebuild.Growing
	return slices.Contains(t.rebuild.Groups, group) || (!open && mayPredate)
}

// GroupsInUse lists the groups that have, or may have, archives. The coordinator
// closes the others.
func (t *Tracker) GroupsInUse() []block.GroupID {
	view := t.roster.View()
	generation := t.generation()
	history := view.History()
	t.mu.Lock()
	groups := slices.Clone(t.rebuild.Groups)
	unreviewed := generation != t.rebuild.Generation || t.rebuild.isOutdated(generation, history)
	t.mu.Unlock()

	groups = slices.AppendSeq(groups, maps.Keys(t.buffer.Groups()))
	hasOutgoing := t.buffer.Usage().Outgoing > 0
	for _, g := range view.Own() {
		if unreviewed || (g.Current && hasOutgoing) {
			groups = append(groups, g.ID)
		}
	}
	slices.Sort(groups)
	return slices.Compact(groups)
}
