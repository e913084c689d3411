package companion

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/gofrs/flock"

	"github.com/porch-backup/porch/companion/internal/ownership"
	"github.com/porch-backup/porch/internal/atomicfile"
	"github.com/porch-backup/porch/internal/wire"
)

// Folders are where a device keeps its state, and its disposable cache.
type Folders struct{ State, Cache string }

// FindFolders returns $PORCH_HOME and a cache within it or, without that, the
// platform's usual places.
func FindFolders() (Folders, error) {
	if home := os.Getenv("PORCH_HOME"); home != "" {
		home, err := filepath.Abs(home)
		return Folders{home, filepath.Join(home, "cache")}, err
	}
	state, stateErr := os.UserConfigDir()
	cache, cacheErr := os.UserCacheDir()
	if err := errors.Join(stateErr, cacheErr); err != nil {
		return Folders{}, fmt.Errorf("there is no folder for Porch's state; set PORCH_HOME to one (%w)", err)
	}
	return Folders{filepath.Join(state, "porch"), filepath.Join(cache, "porch")}, nil
}

// stateFile is a file in the state folder that holds one T. Each has its own,
// and is replaced whole, so that commands can run beside `porch run`.
type stateFile[T any] string

const stateVersion = 1

// load returns the zero T for a file that does not exist.
func (name stateFile[T]) load(f Folders) (T, error) {
	value, err := wire.Load[T](filepath.Join(f.State, string(name)), stateVersion)
	if errors.Is(err, fs.ErrNotExist) {
		err = nil
	} else if errors.Is(err, fs.ErrPermission) {
		err = fmt.Errorf("%w; if Porch was run with sudo, `sudo chown -R $USER %q` puts that right", err, f.State)
	}
	return value, err
}

// checkNotNewer fails for a file that a newer Porch wrote.
func (name stateFile[T]) checkNotNewer(f Folders) error {
	if _, err := name.load(f); errors.Is(err, wire.ErrNewer) {
		return err
	}
	return nil
}

func (name stateFile[T]) save(f Folders, value T) error {
	if _, err := wire.Decode[T](wire.Encode(value)); err != nil {
		return fmt.Errorf("the %s is unchanged, since a list in it may have at most %d items: %w", name, wire.MaxItems, err)
	}
	if err := name.checkNotNewer(f); err != nil {
		return err
	}
	if err := f.makeState(); err != nil {
		return err
	}
	path := filepath.Join(f.State, string(name))
	defer ownership.Inherit(path)
	return wire.Save(path, stateVersion, value)
}

// makeState makes the state folder, durably. Under sudo it is the user's.
func (f Folders) makeState() error {
	return ownership.MakeFolders(f.State, atomicfile.MkdirAll)
}

// returnToOwner gives the user what a run as root has made in their folders.
func (f Folders) returnToOwner() {
	files, _ := os.ReadDir(f.State)
	for _, file := range files {
		ownership.Inherit(filepath.Join(f.State, file.Name()))
	}
	ownership.InheritAll(f.Cache)
}

// Locks are the kernel's, and end with the process that holds them. Their files
// mean nothing and never need removing.
const (
	runLock   = "run"
	vaultLock = "vault" // shared by those who rely on packs; a prune takes it to delete
)

func (f Folders) lock(name string) *flock.Flock {
	path := filepath.Join(f.State, name+".lock")
	ownership.EnsureLockFile(path)
	return flock.New(path)
}

// acquire takes a lock, saying why if it has to wait.
func (d *Device) acquire(ctx context.Context, name string, shared bool, reason string) (release func(), err error) {
	lock := d.lock(name)
	try := lock.TryLock
	if shared {
		try = lock.TryRLock
	}
	for waited := false; ; waited = true {
		if locked, err := try(); err != nil {
			return nil, fmt.Errorf("locking %s: %w", lock.Path(), err)
		} else if locked {
			if waited {
				d.onWait("")
			}
			return func() { _ = lock.Close() }, nil
		}
		if err := d.pause(ctx, reason); err != nil {
			return nil, err
		}
	}
}

func (d *Device) pause(ctx context.Context, reason string) error {
	d.onWait(reason)
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(250 * time.Millisecond):
		return nil
	}
}
