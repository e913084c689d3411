package disperse

import (
	"slices"
	"time"

	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/kv"
	"github.com/porch-backup/porch/wan/circle"
)

// doubt lists the groups that may have archives which the catalogue lacks: all
// that the home had when its index was made, or when it was recovered.
type doubt struct {
	Generation uint32          `cbor:"1,keyasint"`
	Groups     []block.GroupID `cbor:"2,keyasint,omitempty"`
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
	next := doubt{d.generation(), was.Groups}
	view := d.Roster.View()
	raised := !found && next.Generation > 0 || next.Generation != was.Generation && next.Generation > 1
	if raised {
		next.Groups = nil
		for _, g := range view.Own() {
			next.Groups = append(next.Groups, g.ID)
		}
	}
	d.mu.Lock()
	next.Groups = slices.DeleteFunc(slices.Clone(next.Groups), func(id block.GroupID) bool {
		g, open := view.Group(id)
		heard, _ := d.hearingLocked(g)
		return !open || heard == g.N() && d.depotLocked(view.Charter()).heard && !slices.ContainsFunc(g.Slots, func(s circle.Slot) bool { return len(s.Former) > 0 })
	})
	d.mu.Unlock()
	if !found || next.Generation != was.Generation || !slices.Equal(next.Groups, was.Groups) {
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
}

// Certainty reads memory only.
func (d *Disperser) Certainty() Certainty {
	view, fragments, generation := d.Roster.View(), d.Buffer.Count(buffer.Fragments), d.generation()
	d.mu.Lock()
	defer d.mu.Unlock()
	if generation > 1 && generation != d.doubt.Generation {
		return Certainty{Partial: true, Blind: true}
	}
	c, depot := Certainty{Ready: true}, d.depotLocked(view.Charter())
	for _, id := range d.doubt.Groups {
		g, _ := view.Group(id)
		heard, tried := d.hearingLocked(g)
		// An archive with k blocks shows on one of any n-k+1 holders.
		unasked := !depot.heard && mayHaveLostAll(g)
		partial := heard < g.N() && (heard <= g.N()-g.K || fragments > 0) || unasked
		waited := tried == g.N() && (depot.tried && heard >= g.K || depot.stocked || time.Since(d.started) > doubtPatience)
		c.Ready, c.Partial = c.Ready && (!partial || waited), c.Partial || partial
		c.Blind = c.Blind || heard <= g.N()-g.K && partial || unasked
	}
	return c
}

func (d *Disperser) doubts(group block.GroupID) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return slices.Contains(d.doubt.Groups, group)
}

// Uses lists the groups that have, or may have, archives.
func (d *Disperser) Uses() []block.GroupID {
	view := d.Roster.View()
	d.mu.Lock()
	uses, unreviewed := slices.Clone(d.doubt.Groups), d.generation() != d.doubt.Generation
	d.mu.Unlock()
	placed, waiting := d.Buffer.Groups(), d.Buffer.Usage().Outgoing > 0
	for _, g := range view.Own() {
		if unreviewed || placed[g.ID] > 0 || g.Current && waiting {
			uses = append(uses, g.ID)
		}
	}
	slices.Sort(uses)
	return slices.Compact(uses)
}
