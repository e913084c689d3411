package disperse

import (
	"slices"

	"github.com/porch-backup/porch/wan/circle"
)

// WaitsForLostHolders reports whether a backup waits for room that sending cannot make,
// because too few of the current group's slots have a holder. It reads memory only.
func (d *Disperser) WaitsForLostHolders() bool {
	g, ok := d.Roster.View().Current()
	filled := slices.DeleteFunc(slices.Clone(g.Slots), func(s circle.Slot) bool { return s.Holder == 0 })
	return ok && len(filled) < enoughToRelease(g) && d.Buffer.Usage().IntakeWaits
}
