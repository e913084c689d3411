package buffer

import (
	"slices"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/block"
)

// Life is where an archive or a block stands between arrival and deletion.
type Life uint8

// The lives. Their numbers are stored.
const (
	Live Life = iota
	// Trashed things can still be brought back.
	Trashed
	// Purged things have left the trash. The record stays until the holders, or
	// the device, have heard.
	Purged
)

// Archive is the catalogue's record of one of the home's own archives.
type Archive struct {
	ID         block.ArchiveID `cbor:"1,keyasint"`
	Label      block.Label     `cbor:"2,keyasint"`
	Use        Use             `cbor:"3,keyasint,omitempty"`
	Placements []Placement     `cbor:"4,keyasint,omitempty"`
	Life       Life            `cbor:"5,keyasint,omitempty"`
	// Fragment marks an archive that holders have told of, but that has not had
	// k blocks since. It may never have got offsite, so it is not listed.
	Fragment bool `cbor:"6,keyasint,omitempty"`
	// Since is when it was trashed, or else found as a fragment, or else wanted.
	Since Time `cbor:"7,keyasint,omitempty"`
	// Want is its place in the queue of a restore, or 0.
	Want uint64 `cbor:"8,keyasint,omitempty"`
	// Extras are its blocks in homes other than their slots' holders.
	Extras []ExtraBlock `cbor:"9,keyasint,omitempty"`
}

// Placement is what an archive's holders in one group are known to have.
type Placement struct {
	Group block.GroupID `cbor:"1,keyasint"`
	K     int           `cbor:"2,keyasint"`
	N     int           `cbor:"3,keyasint"`
	// Placed slots have their block. Of these, Settled ones have put it where it
	// will stay, and Trashed ones count down to its deletion.
	Placed  block.Slots `cbor:"4,keyasint,omitempty"`
	Settled block.Slots `cbor:"5,keyasint,omitempty"`
	Trashed block.Slots `cbor:"6,keyasint,omitempty"`
	// Retiring placements are given up once another one is complete.
	Retiring bool  `cbor:"7,keyasint,omitempty"`
	Depot    Stock `cbor:"8,keyasint,omitzero"`
	// Unsent slots' holders had not had their block when the archive stopped being outgoing.
	Unsent block.Slots `cbor:"9,keyasint,omitempty"`
}

// Set records what one slot's holder has.
func (p *Placement) Set(slot uint8, placed, settled, trashed bool) {
	p.Placed = p.Placed.With(slot, placed)
	p.Settled = p.Settled.With(slot, placed && settled)
	p.Trashed = p.Trashed.With(slot, placed && trashed)
	p.Unsent &^= p.Placed
}

// Complete reports whether all n blocks are placed.
func (p Placement) Complete() bool { return p.Placed == block.FirstSlots(p.N) }

func (a *Archive) stageIn(p Placement) archive.Stage {
	atSpares, settledAtSpares := a.atSpares(p)
	switch {
	case a.stored(p).Count() < p.K:
		return archive.Unreachable
	case !a.isComplete(p) || p.Trashed != 0 || p.owesDepot():
		return archive.Offsite
	case p.Settled|settledAtSpares != p.Placed|atSpares:
		return archive.Safe
	}
	return archive.Offloaded
}

// In returns the archive's placement in a group, or nil.
func (a *Archive) In(group block.GroupID) *Placement {
	for i := range a.Placements {
		if a.Placements[i].Group == group {
			return &a.Placements[i]
		}
	}
	return nil
}

// Local reports whether the archive's file is on the gateway.
func (a *Archive) Local() bool { return a.Use != Absent }

// Listed reports whether the archive's vault shows it.
func (a *Archive) Listed() bool { return a.Life == Live && !a.Fragment }

// Stage returns how far the archive has come.
func (a *Archive) Stage() archive.Stage {
	stage := archive.Unreachable
	if a.Local() {
		stage = archive.Buffered
	}
	if a.Use != Outgoing && a.restorableWithDepot() {
		stage = archive.Offsite
	}
	for _, p := range a.Placements {
		if !a.Local() || a.firmAnywhere(p).Count() >= p.K {
			stage = max(stage, a.stageIn(p))
		}
	}
	return stage
}

// Firm returns the slots on which the gateway may rely to give up its own copy.
// A holder empties its trash without a word, so a block that was there counts
// again only once the holder has said that it still has it.
func (a *Archive) Firm(p Placement) block.Slots {
	if a.Life == Live {
		return p.Placed &^ p.Trashed
	}
	return p.Placed
}

// replaceable reports whether the archive could be rebuilt without its file.
func (a *Archive) replaceable() bool {
	return slices.ContainsFunc(a.Placements, func(p Placement) bool { return (a.firmAnywhere(p) | p.Depot.Live()).Count() >= p.K })
}

// Spare returns how many holders can be lost; it is negative below k blocks. Extra blocks do not count.
func (a *Archive) Spare() int {
	spare := -1
	for _, p := range a.Placements {
		spare = max(spare, p.Placed.Count()-p.K)
	}
	return spare
}

// Info returns the archive as a device sees it.
func (a *Archive) Info() archive.Info {
	return archive.Info{Name: a.Label.Name, Size: a.Label.Size, Number: a.Label.Number, Stage: a.Stage(), Local: a.Local()}
}

// Target returns the placement that the archive's blocks should fill, or nil.
func (a *Archive) Target() *Placement {
	var best *Placement
	for i := range a.Placements {
		p := &a.Placements[i]
		if p.Retiring {
			continue
		}
		if best == nil || (p.Complete() && !best.Complete()) {
			best = p
		}
	}
	return best
}

// dispersed reports whether the owner has nothing left to send.
func (a *Archive) dispersed() bool {
	p := a.Target()
	if p == nil || !a.isComplete(*p) {
		return false
	}
	if a.Life != Live {
		return true
	}
	return p.Trashed == 0 && !p.owesDepot()
}

// Unwanted reports whether a placement's holders should have it in their trash.
func (a *Archive) Unwanted(p Placement) bool { return a.Life != Live || a.superseded(p) }

// superseded reports whether a retiring placement has been replaced by a complete one.
func (a *Archive) superseded(p Placement) bool { return p.Retiring && a.dispersed() }

// Untold returns the slots whose holders have yet to be told to put the block into
// their trash, or to take it out again.
func (a *Archive) Untold(p Placement) block.Slots {
	switch {
	case a.Unwanted(p):
		return p.Placed &^ p.Trashed
	case a.Fragment:
		return 0
	}
	return p.Trashed
}

func (a *Archive) fileSize() int64 { return onDisk(archiveHeaderSize + a.Label.Size) }

// hasUntold reports whether a home or the depot has yet to hear of a deletion, or of its undoing.
func (a *Archive) hasUntold(p Placement) bool {
	extra := slices.ContainsFunc(a.Extras, func(e ExtraBlock) bool { return e.Group == p.Group && a.UntoldExtra(e) })
	return a.Untold(p) != 0 || a.untoldDepot(p) != 0 || extra
}

// normalize derives the fields that depend on others, after any change. mayPin says
// whether there is room to pin the archive, should it be metadata.
func (a *Archive) normalize(mayPin bool) {
	restorable := a.Local() || a.Readable() || a.restorableWithDepot()
	if a.Fragment && restorable {
		a.Fragment = false
		a.Life = Live
	}
	if !a.Listed() {
		a.Want = 0
	}
	a.setUse(a.nextUse(mayPin))
	if a.Use == Pinned {
		a.Want = 0
	}
	var kept []Placement
	for _, p := range a.Placements {
		finished := a.Life == Purged || a.superseded(p)
		if !finished || a.hasUntold(p) {
			kept = append(kept, p)
		}
	}
	a.Placements = kept
	a.dropSpentExtras()
}

// setUse notes, as an archive stops being outgoing, which holders it did not wait for.
func (a *Archive) setUse(use Use) {
	if p := a.Target(); p != nil && a.Use == Outgoing && use != Outgoing {
		p.Unsent = block.FirstSlots(p.N) &^ p.Placed
	}
	a.Use = use
}

// nextUse decides the pool of the archive's file, and so whether it may be evicted.
func (a *Archive) nextUse(mayPin bool) Use {
	if a.Life == Purged || !a.Local() {
		return Absent
	}
	// For an archive in the trash, blocks in the depot's trash are copy enough.
	trashedWithCopy := a.Life != Live && a.restorableWithDepot()
	onlyCopy := !a.replaceable() && !trashedWithCopy
	stillSending := a.Use == Outgoing && !a.dispersed()
	switch {
	case onlyCopy, stillSending:
		return Outgoing
	case mayPin && a.Life == Live && a.Label.Name.Kind.IsMetadata():
		return Pinned
	}
	return Cached
}

// exists reports whether the record is worth keeping.
func (a *Archive) exists() bool {
	return a.Label.Vault != "" && (a.Life != Purged || len(a.Placements) > 0)
}

func (a *Archive) clone() Archive {
	c := *a
	c.Placements = slices.Clone(a.Placements)
	c.Extras = slices.Clone(a.Extras)
	return c
}

func (a *Archive) listEntries() (in []listEntry) {
	if a.Want != 0 {
		in = append(in, listEntry{WantedArchives, a.Want})
	}
	if a.Life == Trashed {
		in = append(in, listEntry{TrashedArchives, uint64(a.Since)})
	} else if a.Fragment && a.Life == Live {
		in = append(in, listEntry{Fragments, uint64(a.Since)})
	}
	if slices.ContainsFunc(a.Placements, a.hasUntold) {
		in = append(in, listEntry{UntoldArchives, 0})
	}
	return in
}
