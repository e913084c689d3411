package catalog

import (
	"errors"

	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/wan/circle"
)

// EmptyPlacement returns an archive's record of a group that has none of it yet.
func EmptyPlacement(group circle.Group, charter circle.Charter) buffer.Placement {
	return buffer.Placement{
		Group: group.ID,
		K:     group.K,
		N:     group.N(),
		Depot: buffer.Stock{Owed: charter.Depot == circle.All},
	}
}

// WantMetadata has the vaults' metadata gathered for a rebuilt catalogue before any
// device asks, as far as it can be pinned on the gateway.
func (t *Tracker) WantMetadata() error {
	usage := t.buffer.Usage()
	room := usage.Size/4 - usage.Metadata
	var ids []block.ArchiveID
	err := t.buffer.EachArchive(func(a buffer.Archive) error {
		if !a.Listed() || a.Local() || !a.Label.Name.Kind.IsMetadata() {
			return nil
		}
		room -= buffer.ArchiveRoom(a.Label.Size) + 4096
		if room >= 0 && a.Want == 0 {
			ids = append(ids, a.ID)
		}
		return nil
	})
	return errors.Join(err, t.buffer.Want(ids...))
}
