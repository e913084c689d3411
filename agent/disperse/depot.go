package disperse

import (
	"io"
	"slices"
	"time"

	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/wan/circle"
)

// depotHearing is how far one generation has learnt what the depot keeps.
type depotHearing struct {
	generation uint32
	// stocked is set if it listed something.
	heard, tried, stocked bool
}

// depotLocked counts a circle without a depot as having heard from it.
func (d *Disperser) depotLocked(charter circle.Charter) depotHearing {
	switch {
	case charter.Depot == circle.NoDepot:
		return depotHearing{heard: true, tried: true}
	case d.depot.generation != d.doubt.Generation:
		return depotHearing{}
	}
	return d.depot
}

// mayHaveLostAll reports whether a group's holders, although all were heard,
// might together lack an archive that the depot has.
func mayHaveLostAll(g circle.Group) bool {
	return slices.ContainsFunc(g.Slots, func(s circle.Slot) bool { return s.Holder == 0 || s.Reassigned })
}

// HearDepot says that the depot has listed all it keeps, or has failed to.
func (d *Disperser) HearDepot(generation uint32, heard, stocked bool) error {
	d.mu.Lock()
	was, doubted := d.depot, len(d.doubt.Groups) > 0
	if heard || was.generation != generation {
		d.depot = depotHearing{generation, heard, true, stocked}
	}
	news := d.depot != was
	d.mu.Unlock()
	if !news {
		return nil
	}
	if d.stirred.Fire(); doubted && stocked {
		return d.wantMetadata()
	}
	return nil
}

// Rebuilding reports whether the catalogue may lack archives of a group, and
// whether that has been looked into since the gateway was last claimed.
func (d *Disperser) Rebuilding(group block.GroupID) (doubts, reviewed bool) {
	generation := d.generation()
	d.mu.Lock()
	defer d.mu.Unlock()
	return slices.Contains(d.doubt.Groups, group), d.checked && d.doubt.Generation == generation
}

// Absent returns a group's slots whose holders have taken no block for a while.
func (d *Disperser) Absent(g circle.Group) block.Slots {
	return d.failingFor(g, max(d.Roster.View().Heartbeat(), time.Second))
}

// Blocks codes a local archive for a group. It returns the descriptor, and the
// content of each block.
func (d *Disperser) Blocks(group circle.Group, a buffer.Archive, content *buffer.File) (block.Descriptor, func(slot uint8) io.Reader, error) {
	source := block.NewSource(d.Home.Claim().SealKey, a.ID, a.Label)
	descriptor, err := d.code(group, a, source, content)
	return descriptor, func(slot uint8) io.Reader { return descriptor.Layout.Block(source.Padded(content), int(slot), 0) }, err
}
