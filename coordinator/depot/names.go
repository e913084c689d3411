package depot

import (
	"fmt"
	"strings"

	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/model"
)

// The objects of a depot. A block and its marker in the trash are both at
// OWNER/GROUP/AA/ARCHIVE-SLOT, in hexadecimal, where AA begins ARCHIVE.
const (
	// markerName holds the format's version and the circle's key.
	markerName   = "porch-depot"
	clockName    = "clock"
	usageName    = "usage"
	blocksFolder = "blocks/"
	trashFolder  = "trash/"
)

func ownerFolder(top string, owner model.HomeID) string {
	return fmt.Sprintf("%s%08x/", top, uint32(owner))
}

func nameOf(top string, id block.ID) string {
	group, archive := id.Shelf.Group, id.Archive.String()
	return fmt.Sprintf("%s%08x/%s/%s-%02x", ownerFolder(top, group.Owner()), uint32(group.Serial()), archive[:2], archive, id.Shelf.Slot)
}

// idOf reverses nameOf. Whatever else is in the storage is left alone.
func idOf(top, name string) (block.ID, bool) {
	parts := strings.Split(strings.TrimPrefix(name, top), "/")
	if len(parts) != 4 {
		return block.ID{}, false
	}
	archive, slot, _ := strings.Cut(parts[3], "-")
	id, err := block.ParseID(parts[0] + parts[1] + "-" + slot + "-" + archive)
	return id, err == nil && nameOf(top, id) == name
}
