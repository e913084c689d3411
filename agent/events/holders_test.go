package events

import (
	"slices"
	"testing"

	"github.com/porch-backup/porch/agent/internal/protection"
	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/archive"
)

func TestEventsFollowTheHoldersOwnWordAndClaimNoMore(t *testing.T) {
	var (
		detector changeDetector
		laptop   = status.Vault{Name: "laptop", Paired: true, LastSnapshot: 1, Stage: archive.Safe}
		farm     = status.Home{ID: 2, Name: "Farm", Holder: true, TheyHoldBytes: 1, Blocks: protection.Asking}
		s        = status.Status{Buffer: status.Buffer{Ready: true}} // and no coordinator
	)
	then := func(want ...string) {
		t.Helper()
		s.Vaults = []status.Vault{laptop}
		s.Circle.Members = []status.Home{farm}
		var got []string
		for _, e := range slices.Concat(detector.next(s), detector.next(s)) {
			got = append(got, e.Text)
		}
		if !slices.Equal(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
	then("Porch started.")
	farm.Blocks = protection.Readable
	then()

	farm.Blocks = protection.DiskTrouble
	s.Protection.UnconfirmedHomes = 1
	s.Concerns = []status.Concern{status.Concernf(status.Weakened, "pieces are missing")}
	then("Farm says that its disk is gone or does not work.", "Pieces are missing.")

	// Silence ends the concern, but mends nothing.
	farm.Blocks = protection.Silent
	s.Concerns = nil
	laptop.LastSnapshot = 2
	then("Farm has not confirmed its pieces lately.", "laptop made a backup.")
	farm.Blocks = protection.Unsure
	then()

	farm.Blocks = protection.Delayed
	s.Protection.UnconfirmedHomes = 0
	then("Farm has confirmed its pieces again.", "laptop is safe in the other homes.", "No spare pieces are missing any more.")
	laptop.LastRestore = 3
	then("laptop got a sample of its files back from the other homes, as a test.")
}
