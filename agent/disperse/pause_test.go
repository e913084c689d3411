package disperse

import (
	"testing"
	"time"

	"github.com/porch-backup/porch/agent/internal/protection"
)

func TestASilentHomeIsSoonAskedNoMoreOftenThanOneThatAnswers(t *testing.T) {
	const heartbeat = time.Minute
	questions := 0
	for silence := time.Duration(0); silence < 24*time.Hour; questions++ {
		pause := silentPause(silence, heartbeat)
		if pause > protection.PollBeats*heartbeat {
			t.Fatalf("after %v of silence, the next question waits for %v", silence, pause)
		}
		silence += max(pause, heartbeat/2)
	}
	if usual := 24 * 60 / protection.PollBeats; questions > usual*5/4 {
		t.Errorf("it is asked %d times in a day, and one that answers %d times", questions, usual)
	}
}
