// Package upkeep is the slow housework of a gateway's buffer: it empties the
// trash, ends requests that nobody collects, and scrubs the disk.
//
// Sweeper.Run and Scrubber.Run are independent loops on timers; Scrubber.Suspect wakes the
// second early. They act only through the buffer, and have no locks.
package upkeep

import (
	"context"
	"errors"
	"time"

	"github.com/rs/zerolog"

	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/wake"
)

const (
	// wantLife is how long a restore may stay away from what it asked for.
	wantLife = 14 * 24 * time.Hour
	// askLife is the same for another home, which asks again while it still cares.
	askLife = 3 * 24 * time.Hour
	// saveEvery is how much running time a power cut may cost the trash's count.
	saveEvery = 6 * time.Hour
)

// Sweeper ends whatever has waited long enough. All its times are the buffer's
// running time, so no setting of the clock can hurry it.
type Sweeper struct {
	Buffer      *buffer.Buffer
	KeepDeleted time.Duration
	// FragmentLife returns how long a fragment is kept in hope of its other
	// blocks, and false while some holder has not been heard.
	FragmentLife func() (time.Duration, bool)
	Log          zerolog.Logger
}

// Run sweeps until ctx ends.
func (s Sweeper) Run(ctx context.Context) {
	b := s.Buffer
	began := b.Now()
	saved := began
	for wake.Wait(ctx, min(max(s.KeepDeleted/16, 100*time.Millisecond), time.Hour)) {
		err := s.Sweep()
		trash := b.Count(buffer.TrashedArchives)+b.Count(buffer.TrashedBlocks) > 0
		// An idle router that is unplugged every night would never come to its next check.
		young := b.Since(began) < 24*time.Hour
		dueForTrash := trash && b.Since(saved) > min(saveEvery, s.KeepDeleted/4)
		dueForChecks := young && b.Since(saved) > saveEvery
		if dueForTrash || dueForChecks {
			saved = b.Now()
			err = errors.Join(err, b.SaveTime())
		}
		if err != nil {
			s.Log.Error().Err(err).Msg("emptying the trash")
		}
	}
}

// Sweep makes one pass.
func (s Sweeper) Sweep() error {
	err := errors.Join(
		s.Buffer.PurgeArchives(s.KeepDeleted),
		s.Buffer.ExpireWants(wantLife),
		s.Buffer.PurgeBlocks(s.KeepDeleted),
		s.Buffer.ExpireAsks(askLife),
	)
	if life, sure := s.FragmentLife(); sure {
		err = errors.Join(err, s.Buffer.TrashFragments(life))
	}
	return err
}
