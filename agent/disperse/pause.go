package disperse

import (
	"time"

	"github.com/porch-backup/porch/agent/internal/protection"
)

// silentPause is the time between two questions to a home that has been silent for so long,
// or 0 if that is too short to matter. It grows to the time between two questions to a home
// that answers, and a silent one confirms nothing meanwhile, so no evidence is older for it.
// A home that returns need not wait: it nudges, or the roster hears of it.
func silentPause(silence, heartbeat time.Duration) time.Duration {
	if silence < protection.PollBeats*heartbeat {
		return 0
	}
	return min(silence/4, protection.PollBeats*heartbeat)
}

// pauseForSilence returns how long the worker should leave a silent home alone, or 0.
func (w *slotWorker) pauseForSilence() time.Duration {
	online := w.roster.Online(w.holder)
	if online && !w.wasOnline {
		w.cameOnlineAt = time.Now()
	}
	w.wasOnline = online
	if w.state.word.askedAt.IsZero() {
		return 0
	}
	// A home that has just come back may need some tries to be reached.
	silence := min(time.Since(w.state.word.askedAt), time.Since(w.cameOnlineAt))
	pause := silentPause(silence, w.roster.View().Heartbeat())
	if w.state.record.writtenOff() {
		return pause
	}
	return min(pause, w.untilWriteOff())
}

// isNewlyDoubted reports whether the roster has begun to doubt the home since this was last
// asked. Others' word is no evidence, but it is a reason to ask once.
func (w *slotWorker) isNewlyDoubted() bool {
	reportedAway := w.roster.Standing().Coordinated && !w.roster.Online(w.holder)
	doubted := reportedAway || w.roster.Failing(w.holder)
	newly := doubted && !w.doubted
	w.doubted = doubted
	return newly
}
