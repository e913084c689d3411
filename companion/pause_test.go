package companion

import (
	"fmt"
	"testing"
	"time"

	"github.com/porch-backup/porch/internal/wire"
)

func TestAPauseEndsOnTimeAndWhenTheClockIsPutBack(t *testing.T) {
	start := time.Unix(2e9, 0)
	p := pause{From: start, Until: start.Add(time.Hour)}
	for offset, want := range map[time.Duration]bool{0: true, 59 * time.Minute: true, time.Hour: false, -time.Hour: false} {
		if p.covers(start.Add(offset)) != want {
			t.Errorf("after %s it should be %v", offset, want)
		}
	}
	if got := fmt.Sprintf("%x", wire.Encode(p)); got != "a2011a77359400021a7735a210" {
		t.Errorf("it is stored as %s", got)
	}
}
