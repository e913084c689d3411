package roster

import (
	"testing"

	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/wan/circle"
)

func TestARecordOfANewerKindDoesNotKeepHeartbeatsFromBeingHeld(t *testing.T) {
	m := newMember(t)
	m.Roster.cfg.Report = func() circle.Report { return circle.Report{} }
	body := wire.Encode(map[int]int{1: 1, 99: 1})
	whole := byFirst(charter(1, nil), claimed(1, host.Warrant(signer(1).Key(), 1)))
	whole.Records = append(whole.Records, circle.Signed{Body: body, Signature: first.Sign("circle record 1", body)})
	for pulses := 0; m.heartbeat().Records != circle.DigestOf(whole.Records); pulses++ {
		if err := m.takePulse(t.Context(), m.View(), circle.Pulse{View: whole}); err != nil || pulses == 2 {
			t.Fatalf("after %d whole views the coordinator would send another (%v)", pulses, err)
		}
	}
	if len(m.View().Members()) != 1 {
		t.Error("the other records were passed over too")
	}
}
