package companion

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"

	"github.com/porch-backup/porch/companion/hold"
	"github.com/porch-backup/porch/companion/schedule"
	"github.com/porch-backup/porch/internal/units"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/lan"
)

// Offer is the space that a device gives to other homes' blocks.
type Offer struct {
	Dir  schedule.Path `json:"folder"     cbor:"1,keyasint"`
	Size int64         `json:"size_bytes" cbor:"2,keyasint"`
}

const offerFile stateFile[Offer] = "offer"

// Offer returns the device's offer, whose Dir is empty if it has made none.
func (f Folders) Offer() (Offer, error) { return offerFile.load(f) }

// Hold records an offer and reports whether the gateway has heard of it. If it
// is away, `porch run` tells it later.
func (d *Device) Hold(ctx context.Context, dir string, size int64) (heard bool, err error) {
	if dir, err = filepath.Abs(dir); err != nil {
		return false, err
	}
	if old, err := d.Offer(); errors.Is(err, wire.ErrNewer) {
		return false, err
	} else if old.Dir != "" && string(old.Dir) != dir {
		left, bytes, _ := hold.Usage(string(old.Dir))
		if moved, _, _ := hold.Usage(dir); left > moved {
			return false, fmt.Errorf("%s still holds %s for other homes; move its %s folder into %s first, or hand the blocks back with `porch hold %[1]s --size 0`",
				old.Dir, units.Size(bytes), hold.Folder, dir)
		}
	}
	err = hold.Offer(ctx, d.Gateway, dir, size)
	if err != nil && !errors.Is(err, lan.ErrUnreachable) {
		return false, err
	}
	return err == nil, offerFile.save(d.Folders, Offer{schedule.Path(dir), size})
}
