package backup_test

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/porch-backup/porch/companion/scenetest"
	"github.com/porch-backup/porch/internal/lab/need"
)

func mountDisk(t *testing.T, dir string) (unmount func()) {
	need.Root(t)
	must(t, os.MkdirAll(dir, 0o755))
	if err := unix.Mount("tmpfs", dir, "tmpfs", 0, "size=1m"); err != nil {
		need.Missing(t, "the right to mount a tmpfs")
	}
	unmount = func() { _ = unix.Unmount(dir, unix.MNT_DETACH) }
	t.Cleanup(unmount)
	return unmount
}

func TestAnUnmountedSourceIsAnErrorEvenWithStrayFiles(t *testing.T) {
	t.Parallel()
	s := scenetest.New(t)
	s.Write("stray", nil)
	unmount := mountDisk(t, s.Source)
	s.Write("photo", []byte("x"))
	s.Backup()
	unmount()
	expectRefusal(s, s.Options(), "was a mounted disk")
}

func TestDisksWithinASource(t *testing.T) {
	t.Parallel()
	s := scenetest.New(t)
	unmount := mountDisk(t, s.Path("usb"))
	s.Write("usb/photo", []byte("x"))
	o := s.Options()
	o.OneFileSystem = true
	if got := paths(s, s.BackupWith(o)); !slices.Equal(got, []string{"src", "src/usb"}) {
		t.Errorf("one file system has %q", got)
	}
	s.Backup()
	unmount()
	o, problems := tolerant(s)
	if got := paths(s, s.BackupWith(o)); !slices.Contains(got, "src/usb/photo") || !strings.Contains(problems["usb"], "was mounted") {
		t.Errorf("without the disk the snapshot has %q, with problems %v", got, problems)
	}
}

func TestADiskThatFailsBeforeItIsUnmountedIsStillMissed(t *testing.T) {
	t.Parallel()
	s := scenetest.New(t)
	unmount := mountDisk(t, s.Path("usb"))
	s.Write("usb/photo", []byte("x"))
	s.Backup()
	unmount()
	// A FUSE mount whose server has gone fails every call.
	server, err := unix.Open("/dev/fuse", unix.O_RDWR|unix.O_CLOEXEC, 0)
	if err == nil {
		err = unix.Mount("dead", s.Path("usb"), "fuse", 0, fmt.Sprintf("fd=%d,rootmode=40000,user_id=0,group_id=0", server))
		scenetest.Must(t, unix.Close(server))
	}
	if err != nil {
		need.Missing(t, "the right to mount through FUSE")
	}
	for range 2 {
		o, problems := tolerant(s)
		if got := paths(s, s.BackupWith(o)); !slices.Contains(got, "src/usb/photo") || !strings.Contains(problems["usb"], "repeats") {
			t.Errorf("without the disk the snapshot has %q, with problems %v", got, problems)
		}
		unmount()
	}
}
