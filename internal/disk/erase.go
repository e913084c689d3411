package disk

import (
	"errors"

	"github.com/porch-backup/porch/internal/atomicfile"
)

// Erase removes the named entries of the gateway's buffer, and then its ballast and its
// marker. A folder without this gateway's marker is left alone.
func (g Guard) Erase(names []string) error {
	d, onDisk, _, err := g.inspect(false)
	problem, isProblem := errors.AsType[*Problem](err)
	onlyFull := isProblem && problem.State == Full && d != nil
	switch {
	case err != nil && !onlyFull:
		return err
	case onDisk == nil:
		return nil
	case onDisk.Gateway != g.Gateway:
		return g.errForeign()
	}
	if err := atomicfile.RemoveMatching(d.dir, names...); err != nil {
		return err
	}
	return atomicfile.RemoveMatching(d.dir, ballastName, markerName)
}
