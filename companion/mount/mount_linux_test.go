package mount_test

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/porch-backup/porch/companion/mount"
	"github.com/porch-backup/porch/companion/scenetest"
	"github.com/porch-backup/porch/internal/lab/need"
)

func TestAMountShowsEachSnapshotAsItWas(t *testing.T) {
	need.Time(t)
	need.Root(t)
	if _, err := os.Stat("/dev/fuse"); err != nil {
		need.Missing(t, "/dev/fuse")
	}
	s := scenetest.New(t)
	g := s.NewGardener(1)
	g.Change(40)
	s.Backup()
	g.Change(40)
	made, dir := s.Backup(), t.TempDir()

	ctx, unmount := context.WithCancel(t.Context())
	ready, ended := make(chan struct{}), make(chan error, 1)
	v, list := s.Open(), s.Snapshots()
	go func() {
		ended <- mount.Serve(ctx, v, list, made.Snapshot, dir, func() { close(ready) }, func(err error) { t.Log(err) })
	}()
	select {
	case <-ready:
	case err := <-ended:
		t.Fatal(err)
	}
	defer func() {
		unmount()
		if err := <-ended; err != nil {
			t.Error(err)
		}
	}()

	got, want := scenetest.Describe(t, filepath.Join(dir, "latest", "src")), scenetest.Describe(t, s.Source)
	for path, description := range want {
		// A mount shows the names of a hard-linked file as separate files.
		if description = strings.Replace(description, " same as "+firstName(want, description), "", 1); got[path] != description {
			t.Errorf("%q is %q, not %q", path, got[path], description)
		}
	}
	if top, _ := os.ReadDir(dir); len(top) != 3 || len(got) != len(want) {
		t.Errorf("the top has %v, and latest %d of %d entries", top, len(got), len(want))
	}
	if err := os.WriteFile(filepath.Join(dir, "latest", "new"), nil, 0o600); !errors.Is(err, syscall.EROFS) {
		t.Errorf("writing gave %v", err)
	}
}

func firstName(p scenetest.Picture, description string) (longest string) {
	for path := range p {
		if len(path) > len(longest) && strings.Contains(description, " same as "+path) {
			longest = path
		}
	}
	return longest
}
