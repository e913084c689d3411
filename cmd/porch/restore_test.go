package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/porch-backup/porch/companion"
	"github.com/porch-backup/porch/companion/restore"
	"github.com/porch-backup/porch/companion/scenetest"
)

// stopRestore begins a restore of "latest", and interrupts it once it has made its first folder.
func (c *computer) stopRestore(o restore.Options) {
	c.t.Helper()
	folders, _ := c.folders()
	d, err := companion.Open(folders, func(string) {})
	scenetest.Must(c.t, err)
	defer d.Close()
	ctx, cancel := context.WithCancel(c.t.Context())
	defer cancel()
	o.Placed = func(string, string) { cancel() }
	if _, _, err := d.Restore(ctx, "latest", o); !errors.Is(err, context.Canceled) {
		c.t.Fatalf("the restore ended with %v", err)
	}
}

func (c *computer) expectContent(path, want string) {
	c.t.Helper()
	if got, err := os.ReadFile(path); err != nil || string(got) != want {
		c.t.Fatalf("%s holds %q (%v), not %q", path, got, err, want)
	}
}

func TestAResumedRestoreKeepsItsSnapshot(t *testing.T) {
	t.Parallel()
	c, _ := paired(t)
	home := filepath.Dir(c.Source)
	for i := range 5 {
		c.Write(fmt.Sprint("photos/", i), scenetest.Random(i, 1000))
	}
	c.Write("note", nil)
	for _, way := range []struct {
		stopped restore.Options
		again   []string
	}{
		{restore.Options{Target: home}, []string{"LATEST", "--to", home + "/", "--overwrite"}},
		{restore.Options{InPlace: &restore.InPlace{}, Paths: []string{c.Path("photos")}}, []string{"latest", "src/photos/", "--in-place"}},
	} {
		whole := decode[backupResult](c, "backup", c.Source).Snapshot
		scenetest.Must(t, os.RemoveAll(c.Path("photos")))
		c.stopRestore(way.stopped)
		half := decode[backupResult](c, "backup", c.Source).Snapshot
		c.expect(0, "keep: its restore is unfinished", "forget", "--keep-last", "1")
		c.expect(0, "a restore from snapshot "+whole+"|is unfinished", "restore", "latest", "src/note", "--in-place")
		again := append([]string{"restore"}, way.again...)
		c.expect(0, "going on with snapshot "+whole+"|name "+half+"|Restored 5 files", again...)
		c.expect(0, "from snapshot "+half, again...)
	}
}

func TestAStoppedRestoreCanBeGivenUp(t *testing.T) {
	t.Parallel()
	c, _ := paired(t)
	target := filepath.Join(t.TempDir(), "restored")
	stop := func() (begun, newer string) {
		c.Write("file", []byte("old"))
		begun = decode[backupResult](c, "backup", c.Source).Snapshot
		scenetest.Must(t, os.RemoveAll(target))
		c.stopRestore(restore.Options{Target: target})
		c.Write("file", []byte("newer"))
		return begun, decode[backupResult](c, "backup", c.Source).Snapshot
	}
	_, newer := stop()
	scenetest.Must(t, os.RemoveAll(target))
	c.expect(0, "from snapshot "+newer, "restore", "latest", "--to", target)

	_, newer = stop()
	c.expect(0, "from snapshot "+newer, "restore", newer, "--to", target)
	c.expect(0, "from snapshot "+newer, "restore", "latest", "--to", target)

	begun, newer := stop()
	c.expect(0, "", "forget", begun)
	c.expect(exitFailed, begun+"|forgotten", "restore", "latest", "--to", target)
	c.expect(0, "from snapshot "+newer, "restore", "latest", "--to", target)
}

func TestOverwritingAfterAConflictTakesTheSameSnapshot(t *testing.T) {
	t.Parallel()
	c, _ := paired(t)
	c.Write("thesis", []byte("good"))
	c.expect(0, "", "backup", c.Source)
	c.Write("thesis", []byte("damaged"))
	c.expect(exitFailed, "--overwrite", "restore", "latest", "--to", filepath.Dir(c.Source))
	c.expect(0, "", "backup", c.Source)
	c.expect(0, "going on with", "restore", "latest", "--to", filepath.Dir(c.Source), "--overwrite")
	c.expectContent(c.Path("thesis"), "good")
}

func TestFindingAFileAndPuttingItBack(t *testing.T) {
	t.Parallel()
	c, words := paired(t)
	thesis := c.Path("Documents/thesis.odt")
	var ids []string
	for _, content := range []string{"draft", "final", "final"} {
		c.Write("Documents/thesis.odt", []byte(content))
		ids = append(ids, decode[backupResult](c, "backup", c.Source).Snapshot)
	}
	scenetest.Must(t, os.Remove(thesis))
	c.expect(0, "", "backup", c.Source)
	for _, command := range [][]string{{"restore", "latest", thesis, "--in-place"}, {"ls", "latest", thesis}} {
		c.expect(exitFailed, "the newest snapshot that has it is "+ids[2], command...)
	}
	c.expect(exitFailed, `porch find "thesis.odt"`, "restore", "latest", "thesis.odt", "--to", t.TempDir())
	c.expect(0, thesis+" (deleted)|"+ids[0]+"|"+ids[2], "find", "THESIS")
	c.expect(0, "Nothing in any snapshot", "find", "*.pdf")
	if found := decode[[]foundFile](c, "find", "*.odt"); len(found) != 1 || len(found[0].Versions) != 2 || found[0].Versions[1].FirstSnapshot != ids[1] {
		t.Errorf("%+v", found)
	}

	c.expect(0, "src/Documents/thesis.odt -> "+thesis, "restore", ids[2], thesis, "--in-place")
	c.expect(0, "as thesis.before-restore.odt|Replaced: 1 item", "restore", ids[0], thesis, "--in-place")
	c.expectContent(thesis, "draft")
	c.expectContent(c.Path("Documents/thesis.before-restore.odt"), "final")
	target := t.TempDir()
	c.expect(0, "-> "+filepath.Join(target, "src/Documents/thesis.odt"), "restore", ids[0], thesis, "--to", target)

	// A new computer backs nothing up yet, so it has only the snapshot's word.
	fresh := unpaired(t, c.home)
	fresh.Write("words", []byte(words))
	fresh.expect(0, "", "recover", "--code", c.home.Code(), "--gateway", c.home.LAN, "--phrase-file", fresh.Path("words"))
	scenetest.Must(t, os.RemoveAll(c.Source))
	fresh.expect(exitFailed, "does not back up|--allow", "restore", ids[2], "--in-place")
	fresh.typed = strings.NewReader("\n")
	fresh.expect(exitFailed, "nothing was restored", "restore", ids[2], "--in-place")
	if _, err := os.Stat(c.Source); err == nil {
		t.Fatal("it wrote without leave")
	}
	fresh.typed = strings.NewReader("yes\n")
	fresh.expect(0, c.Source+". Restore there", "restore", ids[2], "--in-place")
	c.expectContent(thesis, "final")
	fresh.typed = nil
	fresh.expect(0, "", "restore", ids[0], thesis, "--in-place", "--allow", c.Path("Documents"))
	c.expectContent(thesis, "draft")
}

func TestWrongUsageOfRestoreAndFind(t *testing.T) {
	t.Parallel()
	c := unpaired(t, nil)
	for line, says := range map[string]string{
		"restore latest --to x --in-place": "either --to or --in-place",
		"restore latest --to x --allow y":  "goes with --in-place",
		"restore latest --to=":             "needs a folder",
		"restore --in-place":               "at least 1 arg",
		"find":                             "accepts 1 arg",
		"find a.jpg b.jpg":                 "in quotes",
	} {
		c.expect(exitUsage, says, strings.Fields(line)...)
	}
}

func TestOldVersionsAreMentionedByRestoreLsAndFind(t *testing.T) {
	t.Parallel()
	c, _ := paired(t)
	c.Write("disk/photo.jpg", []byte("photo"))
	c.Write("home/letter", nil)
	c.expect(0, "", "schedule", c.Path("disk"), c.Path("home"))
	c.expect(0, "", "backup")
	scenetest.Must(t, os.RemoveAll(c.Path("disk")))
	c.expect(exitIncomplete, "", "backup")
	c.expect(0, `"disk/photo.jpg" is an old version, from 2|Restored 2 files`, "restore", "latest", "--to", t.TempDir())
	c.expect(0, `"old_versions":1`, "restore", "latest", "--to", t.TempDir(), "--json")
	c.expect(0, "1 file here could not be read", "ls")
	c.expect(0, "photo.jpg  (old version, last read 2", "ls", "--long")
	c.expect(0, "(old version, last read 2", "find", "photo")
	c.expect(0, `"old":true,"old_as_of":"2`, "find", "photo", "--json")
}
