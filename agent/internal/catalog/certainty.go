package catalog

import "time"

// readyPatience is how long a rebuilt catalogue waits for holders that do not
// answer, before it serves what it has.
const readyPatience = time.Minute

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

// Progress is how far the rebuilding of a catalogue has come.
type Progress struct {
	// Unreviewed is set after a recovery, until its groups have been looked up.
	Unreviewed bool
	// Groups are those that may have archives which the catalogue lacks.
	Groups []GroupProgress
	// Fragments counts the archives of which fewer than k blocks are known.
	Fragments int
	Depot     DepotProgress
	// Elapsed is the time since the rebuilding began, or the gateway started.
	Elapsed time.Duration
	// CopyTime is how long a slot's holder gets to copy a former holder's blocks.
	CopyTime time.Duration
}

// GroupProgress is how far one group's holders have listed their blocks.
type GroupProgress struct {
	K, N int
	// Listed counts the slots whose holders have listed all they have, or are lost.
	Listed int
	// Tried counts those, and the slots whose holders were asked without success.
	Tried int
	// LostSlot is set if a slot has lost its holder or changed hands. The present
	// holders together may then lack an archive that the depot has.
	LostSlot bool
	// FormerOnline is set while a former holder of some slot is online.
	FormerOnline bool
}

// DepotProgress is how far the depot has listed its blocks. A circle without a
// depot counts as having listed an empty one.
type DepotProgress struct {
	Tried  bool
	Listed bool
	// HasBlocks is set if the list was not empty.
	HasBlocks bool
}

// Judge decides how far a catalogue can be trusted. Intake, listing and deletion
// wait for Ready, and a prune refuses to act while it is Partial.
func Judge(p Progress) Certainty {
	if p.Unreviewed {
		return Certainty{Partial: true, Blind: true}
	}
	c := Certainty{Ready: true, Settled: len(p.Groups) == 0}
	for _, g := range p.Groups {
		allListed := g.Listed == g.N
		// An archive with k blocks shows on at least one of any n-k+1 holders.
		enoughListed := g.Listed > g.N-g.K
		mayLackUnseen := !allListed && !enoughListed
		mayLackFragment := !allListed && p.Fragments > 0
		depotMayAdd := g.LostSlot && !p.Depot.Listed
		// A former holder's block makes a fragment whole, once the slot's holder has copied it.
		stillCopying := p.Fragments > 0 && g.FormerOnline && p.Elapsed < p.CopyTime

		partial := mayLackUnseen || mayLackFragment || depotMayAdd || stillCopying
		if !partial {
			continue
		}
		c.Partial = true
		if !enoughListed || depotMayAdd {
			c.Blind = true
		}
		if !waitedEnough(g, p) {
			c.Ready = false
		}
	}
	return c
}

// waitedEnough reports whether a partial catalogue is better served than held back.
func waitedEnough(g GroupProgress, p Progress) bool {
	if g.Tried < g.N {
		return false
	}
	readableFromHomes := p.Depot.Tried && g.Listed >= g.K
	return readableFromHomes || p.Depot.HasBlocks || p.Elapsed > readyPatience
}
