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
	// ListTime is how long a home with extra blocks gets to list them, of the running time
	// SinceLoss, which a restart does not set back.
	ListTime  time.Duration
	SinceLoss time.Duration
}

// GroupProgress is how far one group's holders have listed their blocks.
type GroupProgress struct {
	K, N int
	// Listed counts the slots whose holders have listed all they have, or are lost.
	Listed int
	// Tried counts those, and the slots whose holders were asked without success.
	Tried int
	// Changed counts the slots that have lost their holders or changed hands. The present
	// holders together may then lack an archive that other homes or the depot have.
	Changed int
	// Extra is how far the homes that may have extra blocks have come.
	Extra ExtraProgress
}

// ExtraProgress counts the homes that may have blocks of a group without being their
// slots' holders, and have not listed them.
type ExtraProgress struct {
	// Members are all but those that were put out of the circle. Online ones are thought to be
	// there, Untried ones have not been asked yet, and Awaited ones are both.
	Members, Online, Untried, Awaited int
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
		depotMayAdd := g.Changed > 0 && !p.Depot.Listed
		// An extra block can make a fragment whole. Where k slots have changed hands, an
		// archive can also have nothing but extra blocks.
		extrasMayAdd := p.Fragments > 0 || g.Changed >= g.K || !enoughListed
		mayAnswer := extrasMayAdd && g.Extra.Online > 0
		mayReturn := p.Fragments > 0 && g.Extra.Members > 0
		unheard := mayAnswer || mayReturn
		stillListing := unheard && p.SinceLoss < p.ListTime
		// Only where they may add something is it worth a time-out to try homes that seem away.
		worthTrying := extrasMayAdd && g.Extra.Untried > 0
		worthWaiting := worthTrying || g.Extra.Awaited > 0
		stillAsking := worthWaiting && p.Elapsed <= readyPatience

		partial := mayLackUnseen || mayLackFragment || depotMayAdd || stillListing || stillAsking
		if !partial {
			continue
		}
		c.Partial = true
		if !enoughListed || depotMayAdd {
			c.Blind = true
		}
		if stillAsking || !waitedEnough(g, p) {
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
