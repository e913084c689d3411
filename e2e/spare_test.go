package e2e_test

import (
	"strings"
	"testing"

	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/lab"
)

// A spare steps in after six seconds.
var holidayFlags = []string{"--redundancy", "2/3", "--heartbeat", "100ms"}

func TestAHolidayHoldsNoBackupUpAndAFireFindsTheSpare(t *testing.T) {
	t.Parallel()
	c := lab.NewCircle(t, lab.Spec{Homes: 4, Flags: holidayFlags})
	home, away := c.Homes[0], c.Homes[1]
	home.Stop()
	home.Flags = append(home.Flags, "--offer", "0") // so that it shares no group with the spare
	folder := lab.Folder(t, 4, 100_000)
	laptop := home.Start().Setup("laptop")
	laptop.Porch("backup", folder, "--wait", "safe").OK()
	ticket := c.Homes[2].Status().Circle.Address
	spare := c.Add()

	away.Stop()
	lab.AddFiles(t, folder, "holiday", 4, 100_000)
	laptop.Porch("backup", folder, "--wait", "safe").OK()
	atSpare := spare.Status().Held.Blocks
	if atSpare == 0 || !strings.Contains(home.Porchd("status").OK(), "stands in") {
		t.Fatalf("the spare has %d blocks, and the status is\n%s", atSpare, home.Porchd("status").OK())
	}

	// The holder comes back without room, so the new archives have only the spare's blocks
	// and one holder's.
	home.Erase()
	c.Host.Erase()
	away.Flags = append(away.Flags, "--offer", "0")
	away.Start()
	replacement := c.NewHome().Start()
	recovered, result := replacement.Recover(laptop.Phrase, ticket)
	result.OK()
	recovered.Restores(folder)

	away.Stop()
	away.Flags = away.Flags[:len(away.Flags)-2]
	away.Start().Await("it has the spare's blocks", func(s status.Status) bool { return s.Held.RepairedBlocks == int64(atSpare) })
	spare.Await("it has let go", func(s status.Status) bool { return s.Held.Blocks == 0 })
}

func TestAReleasedGatewayIsNeverASpareButGetsItsBlocksBackFromOne(t *testing.T) {
	t.Parallel()
	c := lab.NewCircle(t, lab.Spec{Homes: 3, Flags: holidayFlags})
	addReleased := func() *lab.Home {
		h := c.NewHome()
		h.Binary = lab.Released(t, "porchd")
		h.Start().Join(c.Invite())
		return h
	}
	home, away := c.Homes[0], addReleased()
	folder := lab.Folder(t, 4, 100_000)
	laptop := home.Setup("laptop")
	laptop.Porch("backup", folder, "--wait", "safe").OK()
	old := addReleased()

	away.Stop()
	lab.AddFiles(t, folder, "holiday", 4, 100_000)
	laptop.Porch("backup", folder, "--wait", "offsite").OK()
	lab.Eventually(t, func() error {
		return lab.Unless(strings.Contains(home.Log.String(), "might not find it"), "the old home has not been tried")
	})
	spare := c.Add()
	laptop.Porch("wait", "safe").OK()
	if held := old.Status().Held.Blocks; held != 0 || spare.Status().Held.Blocks == 0 {
		t.Fatalf("the old home has %d blocks, and the new one %d", held, spare.Status().Held.Blocks)
	}

	away.Start()
	spare.Await("it has let go", func(s status.Status) bool { return s.Held.Blocks == 0 })
	home.Await("it is safe", isSafe)
	laptop.Restores(folder)
}
