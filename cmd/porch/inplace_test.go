package main

import "testing"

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
