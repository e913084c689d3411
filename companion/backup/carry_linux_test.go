package backup_test

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/porch-backup/porch/companion/scenetest"
	"github.com/porch-backup/porch/companion/tree"
	"github.com/porch-backup/porch/internal/lab/need"
)

// lockFile makes a file fail to open, even for root: it takes a lease on it, as a
// file server does for a client that has the file open.
func lockFile(t *testing.T, path string) (unlock func()) {
	fd, err := unix.Open(path, unix.O_RDWR|unix.O_CLOEXEC, 0)
	must(t, err)
	if _, err := unix.FcntlInt(uintptr(fd), unix.F_SETLEASE, unix.F_WRLCK); err != nil {
		need.Missing(t, "file leases")
	}
	return func() { must(t, unix.Close(fd)) }
}

func TestALockedFileKeepsItsLastVersion(t *testing.T) {
	s := scenetest.New(t)
	s.Write("mail", []byte("monday"))
	first := s.Backup()
	s.Write("mail", []byte("tuesday"))
	s.Write("new", []byte("never read"))
	unlockMail := lockFile(t, s.Path("mail"))
	unlockNew := lockFile(t, s.Path("new"))
	for range 2 {
		o, problems := tolerant(s)
		made := s.BackupWith(o)
		if !strings.Contains(problems["mail"], "repeats it as it was on") || strings.Contains(problems["new"], "repeats") || made.Problems != 2 {
			t.Errorf("the problems are %v", problems)
		}
		e, err := tree.Find(t.Context(), s.Open(), made.Root, "src/mail")
		must(t, err)
		if made.Files != 1 || e.Size() != int64(len("monday")) || !e.Is(tree.Stale) || e.AsOf != tree.TimeOf(first.Time) {
			t.Errorf("of %d files, the locked one is %+v", made.Files, e)
		}
	}
	unlockMail()
	unlockNew()
	s.Verify(s.Backup().Snapshot)
}

func TestAnInnerDiskIsMissedHoweverItLeft(t *testing.T) {
	t.Parallel()
	bind := func(t *testing.T, dir string) func() {
		need.Root(t)
		must(t, os.MkdirAll(dir, 0o755))
		if unix.Mount(t.TempDir(), dir, "", unix.MS_BIND, "") != nil {
			need.Missing(t, "the right to make a bind mount")
		}
		unmount := func() { _ = unix.Unmount(dir, unix.MNT_DETACH) }
		t.Cleanup(unmount)
		return unmount
	}
	for what, c := range map[string]struct {
		mount func(*testing.T, string) func()
		stray string
		files int64
	}{
		"a stray file":                     {mountDisk, "usb/stray", 3},
		"a stray file in a known folder":   {mountDisk, "usb/2031/stray", 3},
		"a stray file named like a folder": {mountDisk, "usb/2031", 2},
		"no mount point":                   {mountDisk, "", 2},
		"a bind mount":                     {bind, "usb/stray", 3},
	} {
		s := scenetest.New(t)
		s.Write("letter", nil)
		unmount := c.mount(t, s.Path("usb"))
		s.Write("usb/2031/a", []byte("a"))
		s.Write("usb/z", []byte("z"))
		s.Backup()
		unmount()
		if c.stray == "" {
			must(t, os.Remove(s.Path("usb")))
		} else {
			s.Write(c.stray, []byte("stray"))
		}
		for range 2 {
			o, problems := tolerant(s)
			made := s.BackupWith(o)
			if made.Files != 1+c.files || made.StaleFiles != 2 || !strings.Contains(problems["usb"], "was mounted") {
				t.Errorf("with %s the snapshot has %q, with problems %v", what, paths(s, made), problems)
			}
		}
		o := s.Options()
		o.AllowEmpty = true
		s.BackupWith(o)
		s.Verify(s.Backup().Snapshot)
	}
}

func TestFilesThatMovedOffTheirDiskAreNotMissed(t *testing.T) {
	t.Parallel()
	s := scenetest.New(t)
	unmount := mountDisk(t, s.Path("data"))
	s.Write("data/a", nil)
	s.Write("data/b", nil)
	s.Backup()
	unmount()
	s.Write("data/a", nil)
	s.Write("data/b", nil)
	s.Backup()
	must(t, os.Remove(s.Path("data/b")))
	s.Verify(s.Backup().Snapshot)
}

func TestAMountOfPorchIsLeftOutEvenIfItsProcessHasGone(t *testing.T) {
	t.Parallel()
	need.Root(t)
	s := scenetest.New(t)
	dir := s.Path("my backups")
	must(t, os.Mkdir(dir, 0o755))
	server, err := unix.Open("/dev/fuse", unix.O_RDWR|unix.O_CLOEXEC, 0)
	if err == nil {
		err = unix.Mount("porch", dir, "fuse.porch", 0, fmt.Sprintf("fd=%d,rootmode=40000,user_id=0,group_id=0", server))
		must(t, unix.Close(server))
	}
	if err != nil {
		need.Missing(t, "the right to mount through FUSE")
	}
	t.Cleanup(func() { _ = unix.Unmount(dir, unix.MNT_DETACH) })
	if got := paths(s, s.Backup()); !slices.Equal(got, []string{"src"}) {
		t.Errorf("got %q", got)
	}
}

func TestAnEmptyDiskInThePlaceOfAFullOneIsNamed(t *testing.T) {
	t.Parallel()
	s := scenetest.New(t)
	unmount := mountDisk(t, s.Path("usb"))
	s.Write("usb/photo", nil)
	s.Backup()
	unmount()
	mountDisk(t, s.Path("usb"))
	if _, warnings := warned(s, s.Options()); !strings.Contains(warnings, s.Path("usb")+" is empty") {
		t.Errorf("the warnings are %q", warnings)
	}
}
