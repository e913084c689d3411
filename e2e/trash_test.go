package e2e_test

import (
	"strings"
	"testing"

	"github.com/porch-backup/porch/agent"
	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/lab/need"
)

func TestABufferFullOfTrashSaysSoAndCanBeEmptied(t *testing.T) {
	t.Parallel()
	need.Time(t)
	home := lab.NewHome(t, "home", "--buffer-size", "16MiB").Start()
	laptop := home.Setup("laptop")
	kept := lab.Folder(t, 2, 1_000_000)
	laptop.Porch("backup", kept).OK()
	laptop.Porch("backup", lab.Folder(t, 9, 1_000_000)).OK()
	unwanted := lab.JSON[[]struct{ ID string }](laptop.Porch("snapshots", "--json"))[1].ID
	laptop.Porch("forget", unwanted).OK()
	laptop.Porch("prune").OK()

	folder := lab.Folder(t, 6, 1_000_000)
	backup := laptop.Start("backup", folder)
	home.Await("it names the trash", func(s status.Status) bool {
		return strings.Contains(strings.Join(s.Problems, "\n"), "porchd empty-trash")
	})
	lab.Eventually(t, func() error {
		said := backup.Stderr.String()
		return lab.Unless(strings.Contains(said, "porchd empty-trash"), "the backup says %q", said)
	})

	home.Porchd("empty-trash", "desktop").Fails(1, "no vault is called")
	home.Porchd("empty-trash", "").Fails(2, "name is empty")
	if gone := lab.JSON[agent.Emptied](home.Porchd("empty-trash", "--older-than", "1d", "--json")); gone.Archives != 0 {
		t.Fatalf("%+v were a day old", gone)
	}
	if gone := lab.JSON[agent.Emptied](home.Porchd("empty-trash", "--json")); gone.Bytes < 9_000_000 {
		t.Fatalf("only %+v was deleted", gone)
	}
	backup.Wait().OK()
	laptop.Restores(folder)
	laptop.Porch("check").OK()
	if s := home.Status(); s.Buffer.Trash != 0 || strings.Contains(strings.Join(s.Problems, "\n"), "trash") {
		t.Errorf("%d bytes of trash are left, and the problems are %q", s.Buffer.Trash, s.Problems)
	}
}

func TestKeepWithinSparesRealSnapshotsFromAnAppendOnlyClientsDates(t *testing.T) {
	t.Parallel()
	need.Time(t)
	home := lab.NewHome(t, "home").Start()
	home.Setup("laptop")
	folder := lab.Folder(t, 2, 1000)
	owner := newResticShell(t, home, "photos")
	owner.run("init").OK()
	owner.run("backup", folder).OK()
	genuine := lab.JSON[[]struct{ ID string }](owner.run("snapshots", "--json"))[0].ID
	survives := func() bool { return strings.Contains(owner.run("snapshots", "--json").OK(), `"id":"`+genuine) }

	client := newResticShell(t, home, "photos", "--append-only")
	for _, date := range []string{"2200-01-01", "2200-01-02", "2200-01-03"} {
		client.run("backup", folder, "--time", date+" 12:00:00").OK()
	}
	owner.run("forget", "--keep-within", "3d", "--prune").OK()
	if !survives() {
		t.Fatal("--keep-within removed the real snapshot")
	}
	owner.run("forget", "--keep-daily", "3", "--prune").OK()
	if survives() {
		t.Fatal("--keep-daily is safe after all, so the docs' warning is out of date")
	}
	home.Porchd("undelete", "photos").OK()
	owner.run("restore", genuine, "--target", t.TempDir()).OK()
}
