package main

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/porch-backup/porch/companion"
	"github.com/porch-backup/porch/companion/scenetest"
	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/lab/need"
)

// startService runs the service until the test ends, and returns its notifications.
func (c *computer) startService() *lab.Log {
	folders, _ := c.folders()
	notified := new(lab.Log)
	service := &companion.Service{Folders: folders, Notify: func(text string) { fmt.Fprintln(notified, text) }}
	ctx, stop := context.WithCancel(c.t.Context())
	ended := make(chan error, 1)
	go func() { ended <- service.Run(ctx) }()
	c.t.Cleanup(func() {
		stop()
		scenetest.Must(c.t, <-ended)
	})
	return notified
}

func (c *computer) snapshotIDs() (ids []string) {
	for _, s := range decode[[]snapshotResult](c, "snapshots") {
		ids = append(ids, s.ID)
	}
	return ids
}

var keepOnlyTheLast = strings.Fields("--keep-last 1 --keep-hourly 0 --keep-daily 0 --keep-weekly 0 --keep-monthly 0 --keep-yearly 0")

func TestAnUnpluggedDiskDoesNotStopTheSchedule(t *testing.T) {
	need.Time(t)
	t.Parallel()
	c, _ := paired(t)
	c.Write("home/letter", []byte("1"))
	c.Write("usb/photo", []byte("x"))
	c.expect(0, "", "schedule", c.Path("home"), c.Path("usb"))
	c.expect(0, "2 files", "backup")
	scenetest.Must(t, os.Rename(c.Path("usb"), c.Path("away")))
	c.Write("home/letter", []byte("2"))
	c.expect(exitFailed, "does not exist, so nothing was backed up", "backup", c.Path("home"), c.Path("usb"))
	c.expect(0, "every 2h", "schedule", "--every", "2h")

	notified := c.startService()
	lab.Eventually(t, func() error {
		return lab.Unless(strings.Contains(notified.String(), c.Path("usb")+": it does not exist"), "notified of %q", notified)
	})
	c.expect(0, c.Path("usb")+"|repeats it as it was on", "status")
	target := t.TempDir()
	c.expect(0, "Restored 2 files", "restore", "latest", "--to", target)
	if letter, _ := os.ReadFile(filepath.Join(target, "home", "letter")); string(letter) != "2" {
		t.Errorf("the letter is %q", letter)
	}
	c.expect(exitIncomplete, "1 file from an earlier backup", "backup")
	c.expect(0, "(1 old)", "snapshots")

	scenetest.Must(t, os.Rename(c.Path("away"), c.Path("usb")))
	c.expect(0, "", "backup")
	if out := c.expect(0, "", "status"); strings.Contains(out, "repeats") {
		t.Errorf("with the disk back, the status is:\n%s", out)
	}
}

func TestTheServiceThinsTheSnapshotsOfEarlierFolders(t *testing.T) {
	need.Time(t)
	t.Parallel()
	c, _ := paired(t)
	for _, name := range []string{"a", "b", "c", "by hand"} {
		c.Write(name+"/file", []byte(name))
	}
	backUp := func(paths ...string) string {
		return decode[backupResult](c, append([]string{"backup"}, paths...)...).Snapshot
	}
	kept := []string{backUp(c.Path("by hand")), backUp(c.Path("by hand"))}
	c.expect(0, "", "schedule", c.Path("a"))
	backUp()
	c.expect(0, "", "schedule", c.Path("a"), c.Path("b"))
	backUp()
	kept = append(kept, backUp()) // the newest with b
	c.expect(0, "", append([]string{"schedule", c.Path("a"), c.Path("c")}, keepOnlyTheLast...)...)
	c.expect(0, "Would forget 2 snapshots", "forget", "--keep-last", "1", "--dry-run")

	c.startService()
	lab.Eventually(t, func() error {
		ids := c.snapshotIDs()
		return lab.Unless(len(ids) == 4 && slices.Equal(ids[:3], kept), "there are %q, not %q and a new one", ids, kept)
	})
}

func TestTheScheduleSurvivesAFire(t *testing.T) {
	t.Parallel()
	old, words := paired(t)
	old.Write("photo", []byte("x"))
	old.expect(0, "", "schedule", old.Source, "--every", "6h", "--keep-yearly", "30", "--exclude", "*.iso")
	old.expect(0, "", "backup")

	fresh := unpaired(t, old.home)
	fresh.Write("words", []byte(words))
	const described = "paused|every 6h|30 yearly|*.iso|--resume"
	fresh.expect(0, described+"|"+old.Source, "recover", "--code", old.home.Code(), "--gateway", old.home.LAN, "--phrase-file", fresh.Path("words"))
	fresh.expect(0, "Nothing is backed up|"+described, "schedule")
	fresh.expect(0, "paused|--resume", "status")
	fresh.expect(exitUsage, "paused|--resume", "backup")
	fresh.expect(0, "Backing up "+old.Source+" every 6h|30 yearly|*.iso", "schedule", "--resume")
	fresh.expect(exitUsage, "there must be one", "schedule", "--resume")

	// It goes on with the series of the computer that it replaces.
	fresh.expect(0, "", "backup")
	fresh.expect(0, "Forgot 1 snapshot", "forget", "--keep-last", "1")
}

func TestAClonedComputerKeepsToItsOwnSnapshots(t *testing.T) {
	t.Parallel()
	for _, exact := range []bool{false, true} {
		original, words := paired(t)
		backUp := func(c *computer, content string) backupResult {
			original.Write("file", []byte(content)) // each has its own files, at the same path
			return decode[backupResult](c, "backup", original.Source)
		}
		backUp(original, "before")
		clone := unpaired(t, original.home)
		scenetest.Must(t, os.CopyFS(clone.state, os.DirFS(original.state)))
		if exact { // as in a disk image, which keeps inode numbers
			scenetest.Must(t, os.Remove(filepath.Join(clone.state, "device.key")))
			scenetest.Must(t, os.Link(filepath.Join(original.state, "device.key"), filepath.Join(clone.state, "device.key")))
		} else {
			clone.expect(0, "another computer's|Forgot 0", "forget", "--keep-last", "1")
		}
		ofOriginal := backUp(original, "original")
		if first := backUp(clone, "clone 1"); len(first.Warnings) != 1 || len(ofOriginal.Warnings) != 0 {
			t.Errorf("the clone was told %q, and the original %q", first.Warnings, ofOriginal.Warnings)
		}
		ofClone := backUp(clone, "clone 2")
		original.expect(0, "snapshot "+ofOriginal.Snapshot, "restore", "latest", "--to", t.TempDir())
		original.expect(0, ofOriginal.Snapshot, "status")
		original.expect(0, "by another computer", "snapshots")
		original.expect(0, "Would forget 2", "forget", "--keep-last", "1", "--all-computers", "--dry-run")
		clone.expect(0, "Forgot 1 snapshot", "forget", "--keep-last", "1")
		original.expect(0, "Forgot 1 snapshot", "forget", "--keep-last", "1")
		if ids := clone.snapshotIDs(); !slices.Equal(ids, []string{ofOriginal.Snapshot, ofClone.Snapshot}) {
			t.Errorf("%q are left", ids)
		}

		fresh := unpaired(t, original.home)
		fresh.Write("words", []byte(words))
		fresh.expect(0, "", "recover", "--code", original.home.Code(), "--gateway", original.home.LAN, "--phrase-file", fresh.Path("words"))
		fresh.expect(0, "the other's newest snapshot is "+ofOriginal.Snapshot, "restore", "latest", "--to", t.TempDir())
	}
}

func TestABackupSaysWhatItDoesNotHave(t *testing.T) {
	t.Parallel()
	c, _ := paired(t)
	elsewhere := t.TempDir()
	c.Write("Videos/raw/film", nil)
	c.Write(".Trash-1000/junk", nil)
	scenetest.Must(t, os.Symlink(elsewhere, c.Path("Pictures")))
	const warnings = "Pictures is a link to |NOT in this backup|`src/Videos/raw` matched nothing"
	c.expect(0, warnings+"|read 2 of 2 files", "backup", c.Source, "-e", "src/Videos/raw", "--dry-run")
	c.expect(0, warnings+"|: 1 file", "backup", c.Source, "-e", "src/Videos/raw", "--default-excludes")
}

func TestAPastedPhraseMayBeginWithATitle(t *testing.T) {
	t.Parallel()
	old, words := paired(t)
	typed := "Written down 21 December 2026\n\n"
	for i, word := range strings.Fields(words) {
		typed += fmt.Sprintf("%d. %s\n", i+1, word)
	}
	fresh := unpaired(t, old.home)
	fresh.typed = strings.NewReader(typed)
	if out := fresh.expect(0, `"laptop"`, "recover", "--code", `"`+old.home.Code()+`".`, "--gateway", old.home.LAN); strings.Contains(out, "start again") {
		t.Errorf("it said:\n%s", out)
	}
}
