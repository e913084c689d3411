package buffer

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/porch-backup/porch/internal/block"
)

func TestCopiesStayWithinTheBufferAndGiveWayToBackups(t *testing.T) {
	cfg := Config{Dir: t.TempDir(), Size: MinSize}
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	b, err := Open(cfg)
	check(err)
	const size = MinSize / 8
	onDisk := func() int64 {
		files, _ := os.ReadDir(filepath.Join(cfg.Dir, copiesDir))
		return int64(len(files)) * size
	}
	for i := range byte(12) {
		room, err := b.Reserve(t.Context(), Need{Use: Cached, Size: size})
		check(err)
		path := filepath.Join(cfg.Dir, "arriving")
		check(os.WriteFile(path, make([]byte, size), 0o600))
		check(b.AddCopy(room, block.ArchiveID{i}, path))
		room.Release()
	}
	check(b.Close())
	b, err = Open(cfg)
	check(err)
	defer b.Close()
	if cached := b.Usage().Cached; cached != MinSize || cached != onDisk() || !b.HasCopy(block.ArchiveID{11}) {
		t.Fatalf("after a restart %d bytes count as cached, and the disk has %d", cached, onDisk())
	}
	room, err := b.Reserve(t.Context(), Need{Use: Outgoing, Size: MinSize / 2})
	check(err)
	defer room.Release()
	if cached := b.Usage().Cached; cached != MinSize/2 || cached != onDisk() {
		t.Errorf("beside a backup %d bytes count as cached, and the disk has %d", cached, onDisk())
	}
}
