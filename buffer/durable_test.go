package buffer

import (
	"bytes"
	"errors"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/fault"
)

// watchedDisk notes what is synced, and can refuse it.
type watchedDisk struct {
	synced []string
	fails  func(path string) bool
}

func watchDisk(t *testing.T) *watchedDisk {
	d := &watchedDisk{fails: func(string) bool { return false }}
	fault.Install(d)
	t.Cleanup(func() { fault.Install(nil) })
	return d
}

func (d *watchedDisk) Sync(f *os.File) error {
	if d.fails(f.Name()) {
		return syscall.EIO
	}
	d.synced = append(d.synced, f.Name())
	return nil
}

func (*watchedDisk) Commit(string) error                       { return nil }
func (*watchedDisk) Free(string) int64                         { return 1 << 40 }
func (*watchedDisk) Send(*net.UDPConn, []byte, netip.AddrPort) {}

func TestABlockWhoseSyncFailedIsNotResumed(t *testing.T) {
	d, r := watchDisk(t), newRig(t)
	h, content := r.coded(10_000)
	room, err := r.Reserve(t.Context(), Need{Use: Kept, Size: block.FileSize(h.Layout)})
	r.must(err)
	defer room.Release()
	part, err := r.OpenPart(room, h)
	r.must(err)
	r.must(part.Finish(bytes.NewReader(append(content, make([]byte, h.Layout.BlockSize-10_000)...))))
	d.fails = func(path string) bool { return path == r.partPath(h.ID()) }
	if err := part.Hold(room, func(*Block) {}); !errors.Is(err, syscall.EIO) {
		t.Fatalf("holding gives %v", err)
	}
	if part.Close(); r.Arrived(h.ID()) != 0 {
		t.Error("the part is kept, though its pages may never reach the disk")
	}
}

func TestWhatAKilledGatewayLeftIsMadeDurableAtTheStart(t *testing.T) {
	d, r := watchDisk(t), newRig(t)
	archiveID, err := r.put(archive.Data, 1000)
	r.must(err)
	blockID, err := r.hold(Kept, 4096)
	r.must(err)
	r.reopen(func() { d.synced = nil })
	for _, path := range []string{r.archivePath(archiveID), r.blocks.Path(blockID)} {
		for path != r.folder {
			if path = filepath.Dir(path); !slices.Contains(d.synced, path) {
				t.Errorf("%s was not synced", path)
			}
		}
	}
}

func TestAPurgedFileCannotComeBack(t *testing.T) {
	d, r := watchDisk(t), newRig(t)
	archiveID, err := r.put(archive.Snapshots, 1000)
	r.must(err)
	blockID, err := r.hold(Kept, 4096)
	r.must(err)
	d.synced = nil
	r.must(r.UpdateArchives(func(a *Archive) { a.Life = Purged }, archiveID))
	r.must(r.UpdateBlocks(func(k *Block) { k.Life = Purged }, blockID))
	if want := []string{filepath.Dir(r.archivePath(archiveID)), filepath.Dir(r.blocks.Path(blockID))}; !slices.Equal(d.synced, want) {
		t.Errorf("purging synced %v, not %v", d.synced, want)
	}
}

func TestNumbersOfChangesAreNotUsedAgainIfTheIndexGoesBack(t *testing.T) {
	r := newRig(t)
	before, index := t.TempDir(), filepath.Join(r.folder, indexDir)
	r.reopen(func() {})
	r.must(os.CopyFS(before, os.DirFS(index)))
	id, err := r.hold(Kept, 4096)
	r.must(err)
	for range 5 {
		for _, life := range []Life{Trashed, Live} {
			r.must(r.UpdateBlocks(func(k *Block) { k.Life = life }, id))
		}
	}
	cursor := r.Shelf(id.Shelf).Seq
	r.reopen(func() { r.must(errors.Join(os.RemoveAll(index), os.CopyFS(index, os.DirFS(before)))) })
	if news, err := r.News(id.Shelf, cursor, 10); err != nil || len(news) != 1 {
		t.Errorf("a home that had read all the news now gets %v, %v", news, err)
	}
}

func TestHearsayCountsWhatOnlyOneSlotHasSpokenOf(t *testing.T) {
	r, shelf := newRig(t), block.Shelf{Group: 2}
	ids := []block.ID{{Shelf: shelf, Archive: block.ArchiveID{1}}, {Shelf: shelf, Archive: block.ArchiveID{2}}}
	r.must(r.UpdateBlocks(func(k *Block) { k.Seen = 0b010 }, ids...))
	r.must(r.UpdateBlocks(func(k *Block) { k.Seen = 0b110 }, ids[0]))
	if one, two := r.Hearsay(shelf, 1), r.Hearsay(shelf, 2); one != 1 || two != 0 {
		t.Errorf("slots 1 and 2 have %d and %d to their names", one, two)
	}
}
