package ops

import (
	"errors"
	"fmt"

	"github.com/porch-backup/porch/companion/restore"
)

// RestoreFailure sums up what was not restored. target is empty for a restore in place.
func RestoreFailure(r restore.Result, target string) error {
	var failures []error
	differing := Count(r.Conflicts-r.Links, "item")
	if r.Conflicts > r.Links && target != "" {
		failures = append(failures, fmt.Errorf("%s in %s differed from the snapshot and stayed; use --overwrite, or another folder", differing, target))
	} else if r.Conflicts > r.Links {
		failures = append(failures, fmt.Errorf("%s appeared during the restore and stayed; run it again", differing))
	}
	if r.Links > 0 {
		failures = append(failures, fmt.Errorf("%s stood in the way, as named above; what belongs there was not restored", Count(r.Links, "link")))
	}
	if r.Failed > 0 {
		failures = append(failures, fmt.Errorf("%s could not be restored, as named above; everything else was", Count(r.Failed, "item")))
	}
	return errors.Join(failures...)
}
