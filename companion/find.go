package companion

import (
	"context"

	"github.com/porch-backup/porch/companion/internal/find"
)

// The results of Find.
type (
	// Found is the files that match a pattern.
	Found = find.Result
	// FoundFile is one of them.
	FoundFile = find.File
	// FoundVersion is one distinct content of it.
	FoundVersion = find.Version
)

// Find looks for files in all snapshots. Plain text is looked for anywhere in a
// name, a pattern with *, ? or [...] must match a whole name, and one with a
// slash must match the end of a path. Case makes no difference.
func (d *Device) Find(ctx context.Context, pattern string) (Found, error) {
	parsed, err := find.Parse(pattern)
	if err != nil {
		return Found{}, err
	}
	v, err := d.Vault(ctx)
	if err != nil {
		return Found{}, err
	}
	return find.Run(ctx, v, parsed)
}
