package hold

import (
	"os"
	"path/filepath"
	"sync"
	"testing"

	"github.com/rs/zerolog"

	"github.com/porch-backup/porch/internal/atomicfile"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/fault"
)

// syncs notes what has been synced, by name.
type syncs struct {
	fault.World
	sync.Map
}

func (s *syncs) Sync(f *os.File) error {
	s.Store(f.Name(), true)
	return nil
}

var synced syncs

func TestMain(m *testing.M) {
	fault.Install(&synced)
	m.Run()
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// offered returns a new offered folder, and the path of a block in it.
func offered(t *testing.T) (dir, path string) {
	dir = t.TempDir()
	path = blocksIn(dir).Path(block.ID{Archive: block.ArchiveID{1}})
	must(t, create(dir))
	must(t, atomicfile.MkdirAll(filepath.Dir(path)))
	return dir, path
}

func TestWhatAKilledRunLeftIsSyncedBeforeTheGatewayHearsOfIt(t *testing.T) {
	dir, path := offered(t)
	must(t, os.WriteFile(path, nil, 0o600))
	synced.Clear()
	_, err := open(dir)
	must(t, err)
	for path = filepath.Dir(path); path != dir; path = filepath.Dir(path) {
		if _, ok := synced.Load(path); !ok {
			t.Errorf("%s was not synced", path)
		}
	}
}

func TestAPowerCutCannotBringABadBlockBack(t *testing.T) {
	dir, path := offered(t)
	must(t, os.WriteFile(path, []byte("rotten"), 0o600))
	s, err := open(dir)
	must(t, err)
	synced.Clear()
	s.removeBad(block.ID{Archive: block.ArchiveID{1}})
	_, statErr := os.Stat(path)
	if _, ok := synced.Load(filepath.Dir(path)); !ok || statErr == nil || s.digest != (block.Digest{}) {
		t.Errorf("its folder was synced: %t; the file gives %v; the digest is %x", ok, statErr, s.digest)
	}
}

func TestTheScrubGetsPastABlockThatItCannotOpen(t *testing.T) {
	dir, path := offered(t)
	must(t, os.Symlink(path, path))
	s, err := open(dir)
	must(t, err)
	must(t, (&holder{blocks: s, log: zerolog.Nop()}).scrub(t.Context()))
	if m, err := s.marker(); err != nil || m.Finished == 0 || s.digest == (block.Digest{}) {
		t.Errorf("the scrub left %+v, %v", m, err)
	}
}
