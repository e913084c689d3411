package status

import (
	"testing"
	"time"
)

func TestAClockThatStaysUnsetIsAConcern(t *testing.T) {
	for _, c := range []struct {
		clockSet bool
		running  time.Duration
		want     bool
	}{{false, 12 * time.Minute, false}, {false, time.Hour, true}, {true, time.Hour, false}} {
		var s Status
		s.Judge(GatewayConcerns(false, c.clockSet, c.running))
		if s.has(Clock) != c.want {
			t.Errorf("%+v gives %v", c, s.Problems)
		}
	}
}
