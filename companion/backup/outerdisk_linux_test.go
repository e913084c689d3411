package backup_test

import (
	"strings"
	"testing"

	"github.com/porch-backup/porch/companion/scenetest"
)

func TestASourceInsideADiskIsMissedThoughAStrayFileRemakesIt(t *testing.T) {
	t.Parallel()
	s := scenetest.New(t)
	s.Write("home/letter", nil)
	unmount := mountDisk(t, s.Path("usb"))
	s.Write("usb/photos/a", []byte("a"))
	s.Write("usb/photos/b", []byte("b"))
	o, problems := tolerant(s)
	o.Paths = []string{s.Path("home"), s.Path("usb/photos")}
	s.BackupWith(o)

	unmount()
	s.Write("usb/photos/stray", nil)
	expectRefusal(s, o, "was on a disk mounted at "+s.Path("usb"))
	o.RepeatMissing = true
	for range 2 {
		made := s.BackupWith(o)
		if made.StaleFiles != 2 || !strings.Contains(problems["photos"], "was on a disk") {
			t.Errorf("the snapshot has %q, with problems %v", paths(s, made), problems)
		}
	}

	// Once its files are on this disk too, the source has moved, and is not missed.
	s.Write("usb/photos/a", []byte("a"))
	s.Write("usb/photos/b", []byte("b"))
	o.RepeatMissing = false
	if made := s.BackupWith(o); made.Files != 4 || made.StaleFiles != 0 {
		t.Errorf("after the move the snapshot has %q", paths(s, made))
	}
}
