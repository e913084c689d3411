package circle

import (
	"math/rand/v2"
	"time"

	"github.com/porch-backup/porch/internal/wake"
)

// Retry spaces out the heartbeats of a gateway whose last one failed.
type Retry struct{ backoff wake.Backoff }

// perHome is about the time that a coordinator with two cores needs for one
// gateway that reconnects.
const perHome = 4 * time.Millisecond

// Next returns the pause before the next try. A fleet loses its coordinator at one
// moment, so the more homes it has, the wider they spread from the first try on.
func (r *Retry) Next(heartbeat time.Duration, homes int) time.Duration {
	r.backoff.Most = min(heartbeat, 30*time.Second)
	pause := r.backoff.Next()
	fleetSpread := min(time.Duration(max(homes, 0))*perHome, 2*heartbeat)
	jitter := max(pause/2, fleetSpread)
	return pause/2 + rand.N(jitter+1)
}

// Reset follows a success.
func (r *Retry) Reset() { r.backoff.Reset() }
