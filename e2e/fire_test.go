package e2e_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/lab"
)

func isSafe(s status.Status) bool {
	return s.Protection.Stages.Total() > 0 && s.Protection.Stage >= archive.Safe
}

func TestGatewayAloneMakesASnapshotSafeAndAFireLosesNothing(t *testing.T) {
	t.Parallel()
	c := lab.NewCircle(t, lab.Spec{Homes: 6, Standalone: true, Flags: []string{"--redundancy", "3/5"}})
	home, folder := c.Homes[0], lab.Folder(t, 30, 300_000)
	laptop := home.Setup("laptop")

	// With the line paused, all that is sent is sent after the laptop has gone.
	home.Stop()
	home.Flags = append(home.Flags, "--upload-rate", "off")
	home.Start()
	laptop.Porch("backup", folder).OK()
	if s := home.Status(); s.Protection.Stage != archive.Buffered {
		t.Fatalf("the backup is %s before anything was sent", s.Protection.Stage)
	}
	if err := os.RemoveAll(laptop.Dir); err != nil {
		t.Fatal(err)
	}
	home.Stop()
	home.Flags = home.Flags[:len(home.Flags)-2]
	const want = "Everything is safe. It would survive the loss of any 2 of the 5 homes that hold it."
	home.Start().Await("it says: "+want, func(s status.Status) bool {
		return isSafe(s) && s.Protection.HomesCanBeLost == 2 && s.Summary == want
	})

	home.Kill() // its disk is kept, for a thief to find
	c.Homes[2].Erase()
	c.Homes[4].Erase()
	replacement := c.NewHome().Start()
	recovered, result := replacement.Recover(laptop.Phrase, c.Ticket)
	result.OK()
	recovered.Restores(folder)

	s := home.Start().Await("it is refused", func(s status.Status) bool { return s.Circle.Refused })
	if !strings.Contains(s.Summary, "replaced") {
		t.Errorf("the old gateway says %q", s.Summary)
	}
	lab.NewDevice(t).Porch("setup", "--code", home.Code(), "--gateway", home.LAN, "--name", "thief").Fails(1, "replaced")
}

func TestAFireAtTheCoordinatorsHomeLosesNeitherDataNorCircle(t *testing.T) {
	t.Parallel()
	c := lab.NewCircle(t, lab.Spec{Homes: 4, Flags: []string{"--redundancy", "2/3"}})
	folder := lab.Folder(t, 6, 200_000)
	laptop := c.Host.Setup("laptop")
	laptop.Porch("backup", folder, "--wait", "safe").OK()
	c.Host.Erase()
	c.Homes[0].Erase()

	// The one ticket at hand leads only to the house that burnt.
	replacement := c.NewHome().Start()
	_, result := replacement.Recover(laptop.Phrase, c.Ticket)
	result.Fails(1, "ask a home of the circle for a fresh ticket")
	friend := c.Homes[1].Porchd("invite")
	if !strings.Contains(friend.Stderr, "serves for recovery") {
		t.Errorf("the friend's gateway said %q", friend.Stderr)
	}
	recovered, result := replacement.Recover(laptop.Phrase, friend.OK())
	result.OK()
	recovered.Restores(folder)

	// The new gateway coordinates the same circle, so the lost holder can be replaced.
	c.Homes[2].Await("it has a coordinator again", func(s status.Status) bool { return s.Circle.Coordinated })
	replacement.Porchd("remove", "2").OK()
	newcomer := c.NewHome().Start()
	newcomer.Porchd("join", c.Homes[2].Porchd("invite").OK()).OK()
	newcomer.Await("it holds blocks", func(s status.Status) bool { return s.Held.Blocks > 0 })
	lab.AddFiles(t, folder, "new", 3, 100_000)
	recovered.Porch("backup", folder, "--wait", "safe").OK()
}

func TestAHomeThatBeganAloneGoesOffsiteWithItsFirstFriend(t *testing.T) {
	t.Parallel()
	home, folder := lab.NewHome(t, "alone").Start(), lab.Folder(t, 4, 100_000)
	laptop := home.Setup("laptop")
	laptop.Porch("backup", folder).OK()
	if out := home.Porchd("status").OK(); !strings.HasPrefix(out, "Nothing is offsite") {
		t.Errorf("status says %q", out)
	}
	laptop.Restores(folder)

	// The friend's only setting beyond the lab's is in a UCI file.
	config := filepath.Join(t.TempDir(), "porch")
	if err := os.WriteFile(config, []byte("config porch 'main'\n\toption join '"+home.Porchd("invite").OK()+"'\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	lab.NewHome(t, "friend", "--config", config).Start()
	laptop.Porch("wait", "safe").OK()
	if p := home.Status().Protection; p.K != 1 || p.N != 1 || p.HomesCanBeLost != 0 {
		t.Errorf("one friend gives %+v", p)
	}
}
