package e2e_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/lab/need"
)

func TestWhatMayNotBeReadIsNamedAndTheRestIsBackedUp(t *testing.T) {
	need.Time(t)
	t.Parallel()
	device, folder := lab.NewHome(t, "home").Start().Setup("laptop"), lab.Folder(t, 3, 1000)
	if os.Geteuid() == 0 {
		device.Prefix = []string{need.Tool(t, "setpriv"), "--bounding-set=-all", "--inh-caps=-all"}
	}
	file, dir := filepath.Join(folder, "closed file"), filepath.Join(folder, "closed folder")
	if os.WriteFile(file, nil, 0) != nil || os.Mkdir(dir, 0) != nil {
		t.Fatal("cannot make the closed entries")
	}
	backup := device.Porch("backup", folder, "--json")
	backup.Fails(3, "closed file: permission denied")
	backup.Fails(3, "closed folder: permission denied")
	if !strings.Contains(backup.Stdout, `"files":3`) {
		t.Errorf("the result is %q", backup.Stdout)
	}
	device.Porch("restore", "latest", "--to", t.TempDir()).OK()
}

// With nobody to pass archives to, a small buffer fills and the backup waits, as
// it does for weeks behind a slow uplink.
func TestAKilledFirstBackupNeitherReadsNorSendsAgain(t *testing.T) {
	need.Time(t)
	t.Parallel()
	const files, each = 200, 100_000
	home := lab.NewHome(t, "home", "--buffer-size", "16MB").Start()
	device, folder := home.Setup("laptop"), lab.Folder(t, files, each)
	first := device.Start("backup", folder)
	lab.Eventually(t, func() error {
		return lab.Unless(strings.Contains(first.Stderr.String(), "close the lid"), "it says only %q", first.Stderr)
	})
	first.Kill()
	handedOver := lab.JSON[struct {
		Stages struct {
			Bytes int64 `json:"buffered_bytes"`
		}
	}](device.Porch("status", "--json")).Stages.Bytes

	home.Stop()
	home.Flags = []string{"--buffer-size", "1GB"}
	home.Start()
	rest := lab.JSON[struct {
		Read int64 `json:"bytes_read"`
		Sent int64 `json:"bytes_sent"`
	}](device.Porch("backup", folder, "--json"))
	if left := files*each - handedOver + 10*each; handedOver < 2e6 || rest.Read > left || rest.Sent > left {
		t.Errorf("after %d bytes were handed over, it read %d and sent %d", handedOver, rest.Read, rest.Sent)
	}
	device.Restores(folder)
}

// The gateway's disk loses the only copy of a file that has since been deleted.
func TestALostArchiveDoesNotKeepLaterBackupsFromBeingSafe(t *testing.T) {
	need.Time(t)
	t.Parallel()
	circle := lab.NewCircle(t, lab.Spec{Homes: 1, InProcess: true})
	home := circle.NewHome().Start()
	device, lost, kept := home.Setup("laptop"), lab.Folder(t, 1, 200_000), lab.Folder(t, 1, 1000)
	device.Porch("backup", lost).OK()
	for _, path := range lab.Files(filepath.Join(home.BufferDir, "archives")) {
		if lab.Size(path) > 200_000 && os.Remove(path) != nil {
			t.Fatal("cannot remove", path)
		}
	}
	device.Porch("check", "--read-data").Fails(1, "problem")
	home.Join(circle.Invite())
	device.Porch("backup", kept, "--wait", "safe").OK()
	lab.Eventually(t, func() error {
		// It gives the reason only if the gateway answers within that second.
		r := device.Porch("wait", "safe", "--timeout", "1s")
		r.Fails(1, "")
		return lab.Unless(strings.Contains(r.Stderr, "`porch prune` drops it"), "it says only %q", r.Stderr)
	})

	list := lab.JSON[[]struct{ ID, Stage string }](device.Porch("snapshots", "--json"))
	if len(list) != 2 || list[0].Stage != "unreachable" || list[1].Stage != "safe" && list[1].Stage != "offloaded" {
		t.Fatalf("the snapshots are %+v", list)
	}
	device.Porch("forget", list[0].ID, "--prune").OK()
	device.Porch("wait", "safe").OK()
	device.Restores(kept)
}
