// Package schedule decides when a device backs up by itself, and when its owner
// should hear that it has not.
package schedule

import (
	"encoding/json"
	"fmt"
	"time"

	"github.com/porch-backup/porch/companion/progress"
	"github.com/porch-backup/porch/companion/snapshot"
	"github.com/porch-backup/porch/internal/units"
)

// Path is a path or pattern, stored as bytes because it need not be UTF-8.
type Path string

// MarshalBinary makes CBOR store the bytes.
func (p Path) MarshalBinary() ([]byte, error) { return []byte(p), nil }

// UnmarshalBinary reverses MarshalBinary.
func (p *Path) UnmarshalBinary(data []byte) error {
	*p = Path(data)
	return nil
}

// Convert copies a list of paths into another string type.
func Convert[To, From ~string](from []From) []To {
	to := make([]To, len(from))
	for i, s := range from {
		to[i] = To(s)
	}
	return to
}

// Selection is what a backup takes.
type Selection struct {
	Paths         []Path `json:"paths"           cbor:"1,keyasint"`
	Excludes      []Path `json:"excludes"        cbor:"2,keyasint"`
	ExcludeFiles  []Path `json:"exclude_files"   cbor:"3,keyasint"` // read at every backup
	OneFileSystem bool   `json:"one_file_system" cbor:"4,keyasint"`
	KeepCaches    bool   `json:"keep_caches"     cbor:"5,keyasint"`

	DefaultExcludes bool   `json:"default_excludes" cbor:"6,keyasint,omitempty"` // the system's caches, temporary files and trash
	DownloadCloud   bool   `json:"download_cloud_files" cbor:"7,keyasint,omitempty"`
	Private         []Path `json:"-" cbor:"8,keyasint,omitempty"` // left out whatever the excludes, as a saved recovery sheet is
}

// Plan says what to back up, how often, and what to keep. The zero value backs nothing up.
type Plan struct {
	Selection `cbor:"1,keyasint"`
	Every     time.Duration   `json:"-" cbor:"2,keyasint"`
	Keep      snapshot.Policy `json:"keep"     cbor:"3,keyasint"`
	Since     time.Time       `json:"since"    cbor:"4,keyasint"` // when it was last changed

	// Paused are the paths of a recovered plan, until the person resumes it.
	Paused  []Path    `json:"paused_paths,omitempty" cbor:"5,keyasint,omitempty"`
	Earlier []Earlier `json:"-" cbor:"6,keyasint,omitempty"`
}

// Earlier is a set of paths that was once scheduled, and whose snapshots Keep still thins.
type Earlier struct {
	Paths []Path    `cbor:"1,keyasint"`
	Until time.Time `cbor:"2,keyasint"`
}

// MarshalJSON gives Every in seconds.
func (p Plan) MarshalJSON() ([]byte, error) {
	type fields Plan
	return json.Marshal(struct {
		fields
		Every float64 `json:"every_seconds"`
	}{fields(p), p.Every.Seconds()})
}

// Default returns the plan of someone who has chosen only what to back up.
func Default() Plan {
	return Plan{Every: time.Hour, Keep: snapshot.Policy{Last: 3, Hourly: 24, Daily: 14, Weekly: 8, Monthly: 12, Yearly: 5}}
}

// History records the outcome of the scheduled backups.
type History struct {
	Succeeded time.Time `json:"succeeded,omitzero"  cbor:"1,keyasint"`
	Tried     time.Time `json:"tried,omitzero"      cbor:"2,keyasint"` // when the last attempt ended
	Failures  int       `json:"failures"            cbor:"3,keyasint"` // in a row, not counting being away
	Error     Path      `json:"error,omitempty"     cbor:"4,keyasint"` // of the last attempt
	Away      bool      `json:"away"                cbor:"5,keyasint"` // it found no gateway
	LeftOut   int       `json:"left_out"            cbor:"6,keyasint"` // what the last backup could not read
	Alerted   time.Time `json:"-"                   cbor:"7,keyasint"`
	Pruned    time.Time `json:"-"                   cbor:"8,keyasint"`
	Plan      time.Time `json:"-"                   cbor:"9,keyasint"` // the Since of the plan last tried
	// Unchanged is set if the last backup made no snapshot, to the ID of the one that had everything.
	Unchanged string `json:"unchanged_since_snapshot,omitempty" cbor:"20,keyasint,omitempty"`
}

const (
	awayRetry  = time.Minute
	firstRetry = time.Minute
	staleAfter = 3 * units.Day
	alertEvery = units.Day
	pruneEvery = 7 * units.Day
)

// passed goes by the wall clock, which runs on while a computer sleeps. A time
// in the future means that the clock was wrong, and must not hold anything up.
func passed(now, since time.Time, d time.Duration) bool {
	elapsed := now.Round(0).Sub(since.Round(0))
	return elapsed >= d || elapsed < 0
}

// Due reports whether a backup should start.
func (p Plan) Due(h History, now time.Time) bool {
	switch {
	case len(p.Paths) == 0:
		return false
	case !h.Plan.Equal(p.Since):
		return true
	case h.Away:
		return passed(now, h.Tried, min(awayRetry, p.Every))
	case h.Failures > 0:
		return passed(now, h.Tried, min(firstRetry<<min(h.Failures-1, 6), p.Every))
	}
	return passed(now, h.Succeeded, p.Every)
}

// PruneDue reports whether it is time to free the space of forgotten snapshots.
func (h History) PruneDue(now time.Time) bool { return passed(now, h.Pruned, pruneEvery) }

// PruneTomorrow makes the next prune due in a day.
func (h *History) PruneTomorrow(now time.Time) { h.Pruned = now.Add(units.Day - pruneEvery) }

// Alert returns what the owner should be told, if anything. A single failure
// raises no alert, nor do a few days away from home. stuck is the reason why a
// running backup has stalled, or empty.
func (p Plan) Alert(h History, stuck string, now time.Time) string {
	if len(p.Paths) == 0 || !passed(now, h.Alerted, alertEvery) {
		return ""
	}
	last := h.Succeeded
	age := "Nothing has been backed up yet"
	if last.IsZero() {
		last = p.Since
	} else {
		age = fmt.Sprintf("The last backup was %s ago", progress.Roughly(now.Sub(last)))
	}
	stale := now.Sub(last) > max(staleAfter, 2*p.Every)
	switch {
	case stale && stuck != "":
		return fmt.Sprintf("%s. The next is waiting: %s.", age, stuck)
	case stale && h.Away:
		return age + ". The next starts when this computer can reach its gateway at home."
	case !h.Away && h.Failures >= 2:
		return fmt.Sprintf("Backups are failing: %s. %s.", h.Error, age)
	}
	return ""
}
