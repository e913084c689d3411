package companion

import (
	"errors"
	"time"

	"github.com/porch-backup/porch/internal/units"
)

// pause is a stretch of time without scheduled backups.
type pause struct {
	From  time.Time `cbor:"1,keyasint"`
	Until time.Time `cbor:"2,keyasint"`
}

const pauseFile stateFile[pause] = "pause"

// maxPause keeps a pause that was forgotten from ending the backups.
const maxPause = 30 * units.Day

// covers is false once the clock has been put back, which must not prolong a pause.
func (p pause) covers(now time.Time) bool {
	return now.Before(p.Until) && now.After(p.From.Add(-time.Minute))
}

// Pause stops the scheduled backups and prunes for a while. Zero ends a pause.
func (f Folders) Pause(length time.Duration) error {
	if length < 0 || length > maxPause {
		return errors.New("a pause lasts up to 30 days")
	}
	if length == 0 {
		return pauseFile.save(f, pause{})
	}
	now := time.Now()
	return pauseFile.save(f, pause{From: now, Until: now.Add(length)})
}

// PausedUntil returns the zero time unless the schedule is paused.
func (f Folders) PausedUntil() time.Time {
	if p, _ := pauseFile.load(f); p.covers(time.Now()) {
		return p.Until
	}
	return time.Time{}
}
