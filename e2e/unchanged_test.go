package e2e_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/lab/need"
)

func countSnapshots(d *lab.Device) int {
	return len(lab.JSON[[]struct{ ID string }](d.Porch("snapshots", "--json")))
}

func TestAnUnchangedScheduledBackupSendsNothingAndStillCounts(t *testing.T) {
	need.Time(t)
	t.Parallel()
	c := lab.NewCircle(t, lab.Spec{Homes: 2, InProcess: true})
	home, folder := c.Homes[0], lab.Folder(t, 3, 2000)
	laptop := home.Setup("laptop")
	laptop.Porch("schedule", folder, "--every", "1s").OK()
	laptop.Porch("backup", "--wait", "safe").OK()
	before := home.Status().Vaults[0]
	blocks := lab.Files(c.Homes[1].BufferDir + "/blocks")

	service := laptop.Start("run")
	home.Await("it counts later backups", func(s status.Status) bool { return s.Vaults[0].LastSnapshot >= before.LastSnapshot+2 })
	lab.Eventually(t, func() error {
		text := laptop.Porch("status").Stdout
		return lab.Unless(strings.Contains(text, "nothing had changed since"), "the status is:\n%s", text)
	})
	service.Stop()
	counted := home.Status().Vaults[0]
	if now := lab.Files(c.Homes[1].BufferDir + "/blocks"); len(now) == 0 || !slices.Equal(now, blocks) || counted.Archives != before.Archives {
		t.Errorf("%d archives and %d blocks have become %d and %d", before.Archives, len(blocks), counted.Archives, len(now))
	}
	home.Stop()
	if last := home.Start().Status().Vaults[0].LastSnapshot; last < counted.LastSnapshot {
		t.Errorf("after a restart the last backup is of %d, not %d", last, counted.LastSnapshot)
	}

	laptop.Porch("backup").OK()
	if n := countSnapshots(laptop); n != 2 {
		t.Errorf("a backup by hand leaves %d snapshots", n)
	}
	lab.AddFiles(t, folder, "new", 1, 2000)
	laptop.Start("run")
	lab.Eventually(t, func() error { return lab.Unless(countSnapshots(laptop) == 3, "the change has made no snapshot") })
	laptop.Restores(folder)
}

func TestAReleasedGatewayGetsASnapshotFromEveryScheduledBackup(t *testing.T) {
	need.Time(t)
	t.Parallel()
	home := lab.NewHome(t, "old")
	home.Binary = lab.Released(t, "porchd")
	laptop, folder := home.Start().Setup("laptop"), lab.Folder(t, 3, 2000)
	laptop.Porch("schedule", folder, "--every", "1s").OK()
	laptop.Start("run")
	lab.Eventually(t, func() error { return lab.Unless(countSnapshots(laptop) >= 2, "there is no second snapshot") })
	laptop.Restores(folder)
}
