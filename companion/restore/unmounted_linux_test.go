package restore_test

import (
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/porch-backup/porch/companion/scenetest"
	"github.com/porch-backup/porch/internal/lab/need"
)

func TestInPlaceWarnsOfADiskThatIsAwayAboveWhatItRestores(t *testing.T) {
	t.Parallel()
	need.Root(t)
	for source, path := range map[string]string{"": "src/usb/photos/a", "usb": "usb/photos", "usb/photos": "photos"} {
		s := scenetest.New(t)
		disk := s.Path("usb")
		must(t, os.Mkdir(disk, 0o755))
		if err := unix.Mount("tmpfs", disk, "tmpfs", 0, "size=1m"); err != nil {
			need.Missing(t, "the right to mount a tmpfs")
		}
		t.Cleanup(func() { _ = unix.Unmount(disk, unix.MNT_DETACH) })
		s.Write("usb/photos/a", []byte("a"))
		backup := s.Options()
		backup.Paths = []string{s.Path(source)}
		made := s.BackupWith(backup)
		o := inPlace(s.Source)
		o.Paths = []string{path}
		warnings := func() int {
			return strings.Count(strings.Join(run(s, made.Snapshot, o).notes, "\n"), "a disk was mounted at")
		}
		mounted := warnings()
		must(t, unix.Unmount(disk, unix.MNT_DETACH))
		if away := warnings(); mounted != 0 || away != 1 {
			t.Errorf("%s: %d warnings with the disk, and %d without", path, mounted, away)
		}
	}
}
