package offsite

import (
	"time"

	"github.com/porch-backup/porch/lan"
)

// Period is how often the service proves a restore.
const Period = 30 * 24 * time.Hour

// Record is what has come of a device's checks.
type Record struct {
	// Proved is when a restore last worked, by the device's clock. Files and Bytes are its sample.
	Proved time.Time `json:"proved,omitzero" cbor:"1,keyasint,omitzero"`
	Files  int64     `json:"files,omitempty" cbor:"2,keyasint,omitempty"`
	Bytes  int64     `json:"bytes,omitempty" cbor:"3,keyasint,omitempty"`
	// Loss is what a later check found missing or damaged.
	Loss string `json:"loss,omitempty" cbor:"4,keyasint,omitempty"`
	// Obstacle is why the latest check proved nothing either way.
	Obstacle string `json:"obstacle,omitempty" cbor:"5,keyasint,omitempty"`
	// HoursRun counts the service's running time since Proved, which needs no calendar.
	HoursRun int64 `json:"-" cbor:"6,keyasint,omitempty"`
}

// Due reports whether a check should be tried. A clock that jumped, either way,
// brings one early, which sets the date right. A clock that never gets anywhere,
// as one that is reset at each start, is overruled by the running time.
func (r Record) Due(now time.Time) bool {
	const clockSlack = 24 * time.Hour
	age := now.Sub(r.Proved)
	neverOrFailed := r.Proved.IsZero() || r.Loss != ""
	return neverOrFailed || age >= Period || age < -clockSlack || r.HoursRun >= int64(Period/time.Hour)
}

// OrReported fills in the proof that the gateway remembers, for a device that has
// none of its own, such as one that replaces a lost computer.
func (r Record) OrReported(proof lan.RestoreProof) Record {
	if r.Proved.IsZero() && proof.Unix != 0 {
		r.Proved = time.Unix(proof.Unix, 0)
		r.Files = proof.Files
		r.Bytes = proof.Bytes
	}
	return r
}

// After returns the record once a check has ended with a result, or with an error.
func (r Record) After(result Result, err error, now time.Time) Record {
	switch {
	case len(result.Problems) > 0:
		r.Loss = result.Problems[0]
		r.Obstacle = ""
	case err != nil:
		r.Obstacle = err.Error()
	default:
		r = Record{Proved: now, Files: result.Files, Bytes: result.Bytes}
	}
	return r
}
