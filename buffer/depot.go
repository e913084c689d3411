package buffer

import "github.com/porch-backup/porch/internal/block"

// Stock is what the depot is known to have of one placement. It never counts as
// a holder: it keeps an archive readable, but lets no only copy go.
type Stock struct {
	// Kept slots have their block there, and Trashed ones count down to its end.
	Kept    block.Slots `cbor:"1,keyasint,omitempty"`
	Trashed block.Slots `cbor:"2,keyasint,omitempty"`
	// Owed is set if the code relies on a full copy there. The archive is not safe
	// without it.
	Owed bool `cbor:"3,keyasint,omitempty"`
}

// Live returns the slots whose blocks are there to stay.
func (s Stock) Live() block.Slots { return s.Kept &^ s.Trashed }

func (p Placement) owesDepot() bool { return p.Depot.Owed && p.Depot.Live().Count() < p.K }

// restorableWithDepot reports whether the archive can be rebuilt with the depot's help.
func (a *Archive) restorableWithDepot() bool {
	for _, p := range a.Placements {
		if p.Depot.Kept != 0 && (p.Placed|p.Depot.Kept).Count() >= p.K {
			return true
		}
	}
	return false
}

// untoldDepot is Untold for the depot.
func (a *Archive) untoldDepot(p Placement) block.Slots {
	switch {
	case a.Unwanted(p):
		return p.Depot.Live()
	case p.Depot.Owed && !a.Fragment:
		return p.Depot.Trashed
	}
	return 0
}
