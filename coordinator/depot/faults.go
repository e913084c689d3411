package depot

import (
	"cmp"
	"context"
	"time"

	"github.com/porch-backup/porch/internal/wire"
)

// activity is a use of the storage that can fail while the others work: a bucket
// that is full, or whose key may not write or list, still serves reads.
type activity int

const (
	// anyAccess has failed until anything at all succeeds.
	anyAccess activity = iota
	writing
	sweeping
	surveying
	syncing
	activities
)

// writeFaultBeats is how long after a write has failed a small one ends the fault.
// A nearly full storage takes those, and gateways try their blocks again sooner.
const writeFaultBeats = 5

// faults has the last failure of each activity that has not succeeded since.
type faults struct {
	of            [activities]error
	writeFailedAt time.Time
}

func (f *faults) first() error { return cmp.Or(f.of[:]...) }

// note records how an activity went, and words a failure for a gateway. The
// details are the operator's.
func (d *Depot) note(ctx context.Context, what activity, err error) error {
	if ctx.Err() != nil {
		return ctx.Err()
	}
	d.mu.Lock()
	was := d.faults.first()
	d.faults.of[what] = err
	if err == nil {
		d.faults.of[anyAccess] = nil
	} else if what == writing {
		d.faults.writeFailedAt = time.Now()
	}
	d.mu.Unlock()
	if err == nil {
		return nil
	}
	if was == nil {
		d.log.Error().Err(err).Msg("the depot's storage fails")
	}
	return wire.Unavailable.Errorf("the depot's storage does not answer")
}

func (d *Depot) noteStorage(ctx context.Context, err error) error { return d.note(ctx, anyAccess, err) }

// noteSmallWrite records the result of writing one of the depot's own objects.
func (d *Depot) noteSmallWrite(ctx context.Context, err error) {
	if err != nil || d.writeFaultIsOld() {
		_ = d.note(ctx, writing, err)
	}
}

func (d *Depot) writeFaultIsOld() bool {
	wait := writeFaultBeats * d.circle.Charter().Heartbeat
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.faults.of[writing] != nil && time.Since(d.faults.writeFailedAt) > wait
}
