package companion

import (
	"path/filepath"
	"testing"
	"time"
)

func TestAPathIsHotAfterThreeDaysOfRestores(t *testing.T) {
	f, dir := Folders{State: t.TempDir()}, filepath.FromSlash("/home/me/db")
	day := func(n int) time.Time { return time.Unix(int64(7*3000+n)*24*60*60, 0) }
	for _, n := range []int{0, 0, 0, 1, 2} {
		if f.hotPaths(day(n))(dir) {
			t.Errorf("it is hot before the restore of day %d", n)
		}
		f.noteRestored([]string{dir}, day(n))
	}
	if hot := f.hotPaths(day(3)); !hot(dir) || !hot(filepath.Join(dir, "file")) || hot(dir+"2") {
		t.Error("the path and what is below it should be hot, and nothing else")
	}
	if f.hotPaths(day(30))(dir) {
		t.Error("it has not cooled after a month")
	}
}
