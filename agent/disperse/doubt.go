package disperse

import (
	"bytes"
	"maps"
	"slices"
	"time"

	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/kv"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
)

// doubt lists the groups that may have archives which the catalogue lacks: all
// that the home had when its index was made, or when it was recovered.
type doubt struct {
	Generation uint32          `cbor:"1,keyasint"`
	Groups     []block.GroupID `cbor:"2,keyasint,omitempty"`
	// Newest is the last group that was ever listed. Growing is set until a
	// coordinator has answered, since the members' records may lack later ones.
	Newest  block.GroupID `cbor:"3,keyasint,omitempty"`
	Growing bool          `cbor:"4,keyasint,omitempty"`
}

const doubtTable kv.Table[doubt] = 'Q'

// doubtPatience is how long a rebuilt catalogue waits for holders that do not
// answer, before it serves what it has.
const doubtPatience = time.Minute

func (d *Disperser) generation() uint32 {
	if claim := d.Home.Claim(); claim != nil {
		return claim.Warrant.Generation
	}
	return 0
}

// reviewDoubt raises doubt after a loss, and ends it group by group.
func (d *Disperser) reviewDoubt() error {
	d.mu.Lock()
	was, found := d.doubt, d.checked
	d.mu.Unlock()
	var err error
	if !found {
		if was, found, err = doubtTable.Load(d.Buffer.Index(), nil); err != nil {
			return err
		}
	}
	// The generation is read first: it rises only after the view has its groups.
	// So too a pulse is noted only after its records are in the view.
	next := was
	next.Generation, next.Groups = d.generation(), slices.Clone(was.Groups)
	coordinated, view := d.Roster.Standing().Coordinated, d.Roster.View()
	raised := !found && next.Generation > 0 || next.Generation != was.Generation && next.Generation > 1
	if raised {
		next = doubt{Generation: next.Generation, Growing: true}
	}
	if next.Growing {
		for _, g := range view.Own() {
			if g.ID > next.Newest {
				next.Groups, next.Newest = append(next.Groups, g.ID), g.ID
			}
		}
		next.Growing = !coordinated
	}
	d.mu.Lock()
	next.Groups = slices.DeleteFunc(next.Groups, func(id block.GroupID) bool {
		g, open := view.Group(id)
		heard, _ := d.hearingLocked(g)
		return !open || heard == g.N() && d.depotLocked(view.Charter()).heard && !slices.ContainsFunc(g.Slots, func(s circle.Slot) bool { return len(s.Former) > 0 })
	})
	d.mu.Unlock()
	if !found || !bytes.Equal(wire.Encode(next), wire.Encode(was)) {
		if err := doubtTable.Store(d.Buffer.Index(), nil, next); err != nil {
			return err
		}
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.doubt, d.checked = next, true; raised {
		d.started = time.Now()
	}
	return nil
}

// hearingLocked counts a group's slots whose holders have listed their blocks or
// are lost, and those that have at least been tried.
func (d *Disperser) hearingLocked(g circle.Group) (heard, tried int) {
	for slot, s := range g.Slots {
		c := d.couriers[block.Shelf{Group: g.ID, Slot: uint8(slot)}]
		switch {
		case s.Holder == 0 || c != nil && c.holder == s.Holder && c.current && c.ledger.Heard:
			heard, tried = heard+1, tried+1
		case c != nil && c.tried:
			tried++
		}
	}
	return heard, tried
}

// Certainty is how far the catalogue can be trusted.
type Certainty struct {
	// Ready is set once it is as complete as it can be made for now.
	Ready bool
	// Partial is set while some archive that got offsite may be missing from it.
	Partial bool
	// Blind is set while such an archive may not even be known as a fragment.
	Blind bool
	// Settled is set once no holder, present or former, can add to it.
	Settled bool
}

// Certainty reads memory only.
func (d *Disperser) Certainty() Certainty {
	view, fragments, generation := d.Roster.View(), d.Buffer.Count(buffer.Fragments), d.generation()
	d.mu.Lock()
	defer d.mu.Unlock()
	if generation > 1 && generation != d.doubt.Generation {
		return Certainty{Partial: true, Blind: true}
	}
	c, depot := Certainty{Ready: true, Settled: len(d.doubt.Groups) == 0}, d.depotLocked(view.Charter())
	for _, id := range d.doubt.Groups {
		g, _ := view.Group(id)
		heard, tried := d.hearingLocked(g)
		// An archive with k blocks shows on one of any n-k+1 holders.
		unasked := !depot.heard && mayHaveLostAll(g)
		// A former holder's block makes a fragment whole, once the slot's holder has copied it.
		copying := fragments > 0 && time.Since(d.started) < model.Grace(view.Charter().GoneAfter) &&
			slices.ContainsFunc(g.Slots, func(s circle.Slot) bool { return slices.ContainsFunc(s.Former, d.Roster.Online) })
		partial := heard < g.N() && (heard <= g.N()-g.K || fragments > 0) || unasked || copying
		waited := tried == g.N() && (depot.tried && heard >= g.K || depot.stocked || time.Since(d.started) > doubtPatience)
		c.Ready, c.Partial = c.Ready && (!partial || waited), c.Partial || partial
		c.Blind = c.Blind || heard <= g.N()-g.K && partial || unasked
	}
	return c
}

// doubts reports whether a group may have archives that the catalogue lacks. One
// that is closed, and older than the catalogue, can never be heard.
func (d *Disperser) doubts(group block.GroupID) bool {
	_, open := d.Roster.View().Group(group)
	d.mu.Lock()
	defer d.mu.Unlock()
	return slices.Contains(d.doubt.Groups, group) || !open && (group <= d.doubt.Newest || d.doubt.Growing)
}

// Uses lists the groups that have, or may have, archives.
func (d *Disperser) Uses() []block.GroupID {
	view := d.Roster.View()
	d.mu.Lock()
	uses, unreviewed := slices.Clone(d.doubt.Groups), d.generation() != d.doubt.Generation
	d.mu.Unlock()
	uses, waiting := slices.AppendSeq(uses, maps.Keys(d.Buffer.Groups())), d.Buffer.Usage().Outgoing > 0
	for _, g := range view.Own() {
		if unreviewed || g.Current && waiting {
			uses = append(uses, g.ID)
		}
	}
	slices.Sort(uses)
	return slices.Compact(uses)
}
