package main

import (
	"os"
	"strings"
	"testing"

	"github.com/porch-backup/porch/companion/scenetest"
	"github.com/porch-backup/porch/internal/lab"
)

// It is not parallel, since it changes the working directory.
func TestARestoreInPlaceTakesRelativePathsFromThePresentFolder(t *testing.T) {
	c, _ := paired(t)
	write := func(content string) {
		for _, name := range []string{"thesis", "project/notes", "project/src/code"} {
			c.Write(name, []byte(content))
		}
	}
	write("old")
	c.expect(0, "", "backup", c.Source)
	for _, way := range []struct{ from, path string }{
		{"project", "."}, {"project", "./src"}, {"project/src", ".."}, {"project/src", "../src"},
	} {
		write("new")
		t.Chdir(c.Path(way.from))
		c.expect(0, "", "restore", "latest", way.path, "--in-place", "--overwrite")
		c.expectContent(c.Path("project/src/code"), "old")
		c.expectContent(c.Path("thesis"), "new")
	}
	t.Chdir(c.Path("project"))
	c.expect(exitFailed, "could be|"+c.Path("project/src"), "restore", "latest", "src", "--in-place", "--overwrite")
	c.expect(exitFailed, "is empty", "restore", "latest", "", "--in-place", "--overwrite")
	t.Chdir(t.TempDir())
	c.expect(exitFailed, "is not in snapshot", "restore", "latest", ".", "--in-place", "--overwrite")
	c.expectContent(c.Path("thesis"), "new")
}

func TestAnOldVersionIsNamedFirstAndNeverOverwritesTheOnlyNewerOne(t *testing.T) {
	t.Parallel()
	c, _ := paired(t)
	c.Write("disk/thesis", []byte("old"))
	c.Write("home/letter", nil)
	c.expect(0, "", "schedule", c.Path("disk"), c.Path("home"))
	c.expect(0, "", "backup")
	scenetest.Must(t, os.RemoveAll(c.Path("disk")))
	c.expect(exitIncomplete, "", "backup")
	c.Write("disk/thesis", []byte("newer"))

	var screen lab.Log
	code := c.run(t.Context(), &screen, &screen, "restore", "latest", "--in-place", "--overwrite")
	beforeWriting, _, _ := strings.Cut(screen.String(), "Kept what was")
	kept, _ := os.ReadFile(c.Path("disk/thesis.before-restore"))
	if code != 0 || string(kept) != "newer" || !strings.Contains(beforeWriting, "is an old version") {
		t.Errorf("it ends with %d, keeps %q, and says:\n%s", code, kept, &screen)
	}
}

func TestAnUnpluggedFolderIsRepeatedFromTheScheduleAndNotFromAPartialBackup(t *testing.T) {
	t.Parallel()
	c, _ := paired(t)
	c.Write("disk/photo.jpg", []byte("photo"))
	c.Write("disk/notes.txt", []byte("notes"))
	c.Write("home/letter", nil)
	c.expect(0, "", "schedule", c.Path("disk"), c.Path("home"))
	c.expect(0, "", "backup")
	c.expect(0, "", "backup", c.Path("disk"), "--exclude", "*.jpg")
	scenetest.Must(t, os.RemoveAll(c.Path("disk")))
	c.expect(exitIncomplete, "", "backup")
	c.expect(0, "disk/photo.jpg|disk/notes.txt|home/letter", "ls")
}
