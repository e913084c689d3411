package companion

import (
	"context"
	"time"

	"github.com/porch-backup/porch/companion/internal/offsitealert"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wake"
)

const (
	// A look costs the gateway nothing but a status from memory. Away from home, looks
	// grow as far apart as longestLookInterval.
	lookInterval        = 15 * time.Second
	longestLookInterval = 10 * time.Minute
	lookTimeout         = time.Minute
)

// offsiteNotes is what the service remembers of one vault's way offsite.
type offsiteNotes struct {
	Home   identity.Key        `cbor:"1,keyasint"`
	Vault  archive.Vault       `cbor:"2,keyasint"`
	Memory offsitealert.Memory `cbor:"3,keyasint"`
}

const offsiteNotesFile stateFile[offsiteNotes] = "offsite-watch"

// watchOffsite raises a notification when the backup stops being offsite, until ctx ends.
func (s *Service) watchOffsite(ctx context.Context, d *Device) {
	watch, _ := offsiteNotesFile.load(s.Folders) // a damaged one is begun anew
	if watch.Home != d.pairing.Home.Key || watch.Vault != d.pairing.Link.Vault {
		watch = offsiteNotes{Home: d.pairing.Home.Key, Vault: d.pairing.Link.Vault}
	}
	for pause := lookInterval; ; {
		memory, alert, err := d.lookOffsite(ctx, watch.Memory)
		if err != nil {
			pause = min(2*pause, longestLookInterval)
		} else {
			pause = lookInterval
		}
		if alert != "" {
			s.alert(alert)
		}
		if memory.OffsiteUpTo > watch.Memory.OffsiteUpTo {
			s.Log.Info().Msg("the backup is offsite")
		}
		if memory != watch.Memory {
			watch.Memory = memory
			if err := offsiteNotesFile.save(s.Folders, watch); err != nil {
				s.Log.Warn().Err(err).Msg("cannot note how far the backup is offsite")
			}
		}
		if !wake.Wait(ctx, pause) {
			return
		}
	}
}

// lookOffsite asks the gateway once, and returns the new memory and any alert.
func (d *Device) lookOffsite(ctx context.Context, memory offsitealert.Memory) (offsitealert.Memory, string, error) {
	ctx, cancel := context.WithTimeout(ctx, lookTimeout)
	defer cancel()
	// As for a scheduled backup, a new connection gives up soon away from home.
	d = connect(d.Folders, d.signer, d.pairing, func(string) {})
	defer d.Close()
	status, err := d.Gateway.Status(ctx)
	if err != nil {
		return memory, "", err
	}
	if memory.NeedsListing(status.Bytes) {
		listing, err := d.Gateway.List(ctx)
		if err != nil || listing.Partial {
			return memory, "", err
		}
		memory = memory.Listed(listing.Archives)
	}
	memory, alert := memory.Judge(status, time.Now())
	return memory, alert, nil
}
