package ownership

import (
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/porch-backup/porch/internal/lab/need"
)

const user = 12345

func usersFolder(t *testing.T) string {
	need.Root(t)
	dir := t.TempDir()
	if err := errors.Join(os.Chown(dir, user, user), os.Chmod(filepath.Dir(dir), 0o755)); err != nil {
		t.Fatal(err)
	}
	return dir
}

func TestALockFileThatRootLeftIsReplaced(t *testing.T) {
	path := filepath.Join(usersFolder(t), "vault.lock")
	if err := os.WriteFile(path, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	var before, after error
	done := make(chan struct{})
	go func() {
		defer close(done)
		runtime.LockOSThread() // and never unlocked, so the thread ends with its identity
		_ = unix.Setfsuid(user)
		_, before = os.ReadFile(path)
		EnsureLockFile(path)
		_, after = os.ReadFile(path)
	}()
	<-done
	if before == nil || after != nil {
		t.Errorf("the user got %v, and then %v", before, after)
	}
}

func TestWhatIsOnlyLinkedIntoAFolderIsNotGivenAway(t *testing.T) {
	dir, private := usersFolder(t), filepath.Join(t.TempDir(), "private")
	err := errors.Join(os.WriteFile(private, nil, 0o600), os.Link(private, dir+"/hard"), os.Symlink(filepath.Dir(private), dir+"/soft"))
	if err != nil {
		t.Fatal(err)
	}
	InheritAll(dir)
	Inherit(dir + "/hard")
	Inherit(dir + "/soft")
	for _, path := range []string{private, filepath.Dir(private)} {
		if info, err := os.Stat(path); err != nil || ownerOf(info).uid != rootID {
			t.Errorf("%s is no longer root's (%v)", path, err)
		}
	}
}
