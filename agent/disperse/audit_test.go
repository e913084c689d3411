package disperse

import (
	"testing"
	"time"

	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/wan/peer"
)

func TestAHolderIsDoubtedUntilItProvesWhatItClaims(t *testing.T) {
	const now, longestSleep = buffer.Time(100 * time.Hour), 10 * time.Hour
	one := []peer.Challenge{{Segment: 1}}
	trusted := holderRecord{Strikes: 1, Proved: now}
	doubted := holderRecord{Strikes: 1, Proved: now, FailedAudit: true}
	for _, c := range []struct {
		name    string
		record  holderRecord
		result  auditResult
		strikes int
		doubted bool
	}{
		{"it passes", doubted, auditResult{passed: true}, 0, false},
		{"it fails, and admits the loss", trusted, auditResult{failed: one}, 2, false},
		{"it fails, and goes on claiming the block", trusted, auditResult{passed: true, failed: one, stillClaimed: true}, 2, true},
		{"its computer sleeps", trusted, auditResult{asleep: one}, 1, false},
		{"its computer sleeps, after a failure", doubted, auditResult{asleep: one}, 1, true},
		{"its computer has slept for too long", holderRecord{}, auditResult{asleep: one}, 1, true},
		{"it claims nothing any more", doubted, auditResult{}, 1, false},
	} {
		got := afterAudit(c.record, c.result, now, longestSleep)
		if got.Strikes != c.strikes || got.FailedAudit != c.doubted {
			t.Errorf("%s: %d strikes, doubted %v; want %d, %v", c.name, got.Strikes, got.FailedAudit, c.strikes, c.doubted)
		}
	}
}
