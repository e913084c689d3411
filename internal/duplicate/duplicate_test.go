package duplicate

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestOnlyInstancesThatTakeTurnsAreDuplicates(t *testing.T) {
	// Each letter is a message from that instance, a second after the last. A dot has no number.
	for messages, want := range map[string]bool{
		"aaaa":            false,
		"aabbccddeeff":    false, // restarts
		"aababbb":         false, // a restart, and a late message
		"a.a.a.":          false,
		"ababa":           true,
		"abcabc":          true,
		"ababaaaaaaaa":    false, // one was switched off
		"ababaaaaaaaabab": true,
	} {
		synctest.Test(t, func(t *testing.T) {
			var d Detector
			var got bool
			for _, letter := range messages {
				time.Sleep(time.Second)
				got = d.Observe(uint64(letter-'.'), 5*time.Second)
			}
			if got != want {
				t.Errorf("%s gives %v", messages, got)
			}
		})
	}
}
