package buffer

import (
	"bytes"
	"errors"
	"io"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"testing"
	"time"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/identity"
)

// rig is a buffer with short ways to fill it.
type rig struct {
	*Buffer
	t      *testing.T
	folder string
	random *rand.ChaCha8
}

var (
	home    = identity.Secret{1}
	gateway = identity.Seed{2}.Signer()
	warrant = home.Warrant(gateway.Key(), 1)
)

func newRig(t *testing.T) *rig {
	r := &rig{t: t, folder: t.TempDir(), random: rand.NewChaCha8([32]byte{})}
	r.open()
	t.Cleanup(func() { r.must(r.Close()) })
	return r
}

func (r *rig) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) open() {
	var err error
	r.Buffer, err = Open(Config{Dir: r.folder, Size: MinSize})
	r.must(err)
}

func (r *rig) reopen(meanwhile func()) {
	r.must(r.Close())
	meanwhile()
	r.open()
}

func (r *rig) content(size int) []byte {
	content := make([]byte, size)
	_, _ = r.random.Read(content)
	return content
}

func (r *rig) put(kind archive.Kind, size int) (block.ArchiveID, error) {
	room, err := r.Reserve(r.t.Context(), Need{Use: Outgoing, Size: ArchiveRoom(int64(size))})
	if err != nil {
		return block.ArchiveID{}, err
	}
	defer room.Release()
	draft, err := r.NewDraft()
	r.must(err)
	defer draft.Discard()
	content := r.content(size)
	_, err = draft.ReadFrom(bytes.NewReader(content))
	name := archive.NameOf(kind, content)
	id := block.IDOf(home.SealKey(), "laptop", name)
	r.must(errors.Join(err, draft.Admit(room, id, "laptop", name)))
	return id, nil
}

// place says that so many of an archive's 3 blocks are placed, of which 2 suffice.
func (r *rig) place(id block.ArchiveID, blocks int) {
	r.must(r.UpdateArchives(func(a *Archive) { a.Placements = []Placement{{Group: 1, K: 2, N: 3, Placed: block.FirstSlots(blocks)}} }, id))
}

func (r *rig) coded(size int) (block.Header, []byte) {
	content := r.content(size)
	label := block.Label{Vault: "theirs", Name: archive.NameOf(archive.Data, content), Size: int64(size)}
	d, err := block.NewSource(home.SealKey(), block.ArchiveID(content), label).Describe(bytes.NewReader(content), warrant, 2, 1, 1)
	r.must(err)
	d.Sign(gateway)
	return block.Header{Descriptor: d}, content
}

func (r *rig) hold(use Use, size int) (block.ID, error) {
	h, content := r.coded(size)
	room, err := r.Reserve(r.t.Context(), Need{Use: use, Size: block.FileSize(h.Layout)})
	if err != nil {
		return block.ID{}, err
	}
	defer room.Release()
	part, err := r.OpenPart(room, h)
	r.must(err)
	defer part.Close()
	r.must(errors.Join(part.Finish(bytes.NewReader(content)), part.Hold(room, func(*Block) {})))
	return h.ID(), nil
}

func (r *rig) archive(id block.ArchiveID) Archive {
	a, _, err := r.Archive(id)
	r.must(err)
	return a
}

func (r *rig) onDisk() (bytes int64) {
	for _, dir := range []string{archivesDir, blocksDir, partsDir, tempDir} {
		r.must(filepath.Walk(filepath.Join(r.folder, dir), func(_ string, info os.FileInfo, err error) error {
			if err == nil && !info.IsDir() {
				bytes += onDisk(info.Size())
			}
			return err
		}))
	}
	return bytes
}

func TestWhateverHappensTheBoundHoldsAndNoOnlyCopyGoes(t *testing.T) {
	r, random := newRig(t), rand.New(rand.NewPCG(3, 4))
	var (
		archives []block.ArchiveID
		blocks   []block.ID
		refusals int
	)
	steps := 400
	if testing.Short() {
		steps = 100
	}
	for range steps {
		var err error
		switch size := (1 + random.IntN(128)) * 4096; random.IntN(7) {
		case 0, 1:
			var id block.ArchiveID
			if id, err = r.put(archive.Trees+archive.Kind(random.IntN(2)), size); err == nil {
				archives = append(archives, id)
			}
		case 2:
			var id block.ID
			if id, err = r.hold(Incoming, size); err == nil {
				blocks = append(blocks, id)
			}
		case 3, 4:
			if len(archives) > 0 {
				if a := r.archive(archives[len(archives)-1-random.IntN(min(8, len(archives)))]); a.Local() {
					r.place(a.ID, 1+random.IntN(3))
				}
			}
		case 5:
			r.must(r.UpdateBlocks(func(k *Block) { k.Device = 9 }, blocks[max(0, len(blocks)-2):]...))
		case 6:
			r.must(r.Want(archives[max(0, len(archives)-1):]...))
		}
		if err != nil && !errors.Is(err, ErrFull) {
			t.Fatal(err)
		} else if err != nil {
			refusals++
		}
		if used := r.Usage().Used; used > MinSize || used != r.onDisk() {
			t.Fatalf("the buffer counts %d bytes, and its disk has %d", used, r.onDisk())
		}
	}
	r.must(errors.Join(r.EachArchive(func(a Archive) error {
		if a.Stage() == archive.Unreachable {
			t.Errorf("archive %d is gone", a.Label.Number)
		}
		return nil
	}), r.EachBlock(block.ID{}, func(k Block) error {
		if !k.Held() {
			t.Errorf("block %s is gone", k.ID)
		}
		return nil
	})))
	if refusals == 0 {
		t.Error("the buffer never filled")
	}

	// The sums that were kept step by step are those of a fresh count.
	sums := func() []any {
		return []any{r.Usage(), r.Vaults(), r.Shelves(), r.Devices(), r.totals.lists, maps.Clone(r.totals.outgoing)}
	}
	before := sums()
	if r.reopen(func() {}); !reflect.DeepEqual(before, sums()) {
		t.Errorf("the sums were\n%+v\nand are\n%+v", before, sums())
	}
}

func TestNoKindOfTrafficCanShutAnotherOut(t *testing.T) {
	pools := []Use{Outgoing, Incoming, Serving, Gathering}
	for _, size := range []int64{MinSize, 100e6, 10e9} {
		for _, greedy := range pools {
			s := newSpace(size)
			item := onDisk(ArchiveRoom(s.limits().MaxArchive))
			for s.admits(greedy, item/7) {
				s.used[greedy] += item / 7
			}
			for _, other := range pools {
				if other != greedy && !s.admits(other, item) {
					t.Errorf("in %d bytes, pool %d leaves pool %d no room for its largest item", size, greedy, other)
				}
			}
		}
	}
}

func TestACachedArchiveThatBecomesTheOnlyCopyIsKept(t *testing.T) {
	r := newRig(t)
	id, _ := r.put(archive.Data, 1000)
	for _, step := range []struct {
		blocks int
		want   Use
	}{{2, Outgoing}, {3, Cached}, {2, Cached}, {1, Outgoing}} {
		if r.place(id, step.blocks); r.archive(id).Use != step.want {
			t.Fatalf("with %d blocks placed its use is %d", step.blocks, r.archive(id).Use)
		}
	}
}

func TestBlocksInTheHoldersTrashDoNotReplaceARevivedArchive(t *testing.T) {
	r := newRig(t)
	id, _ := r.put(archive.Data, 1000)
	r.place(id, 3)
	r.must(r.UpdateArchives(func(a *Archive) { a.Life, a.Placements[0].Trashed = Trashed, 0b111 }, id))
	r.must(r.UpdateArchives(func(a *Archive) { a.Life = Live }, id))
	r.must(r.evict(archiveKey(id)))
	if a := r.archive(id); a.Use != Outgoing || a.Stage() != archive.Buffered {
		t.Errorf("before any holder has answered, its use is %d and it is %s", a.Use, a.Stage())
	}
}

func TestTheIndexIsRebuiltFromTheFiles(t *testing.T) {
	r := newRig(t)
	id, _ := r.put(archive.Snapshots, 5000)
	held, _ := r.hold(Kept, 8192)
	was, epoch := r.archive(id), r.Epoch()
	for _, damage := range []func(){
		func() { r.must(os.RemoveAll(filepath.Join(r.folder, indexDir))) },
		func() { r.must(os.WriteFile(filepath.Join(r.folder, indexDir, "MANIFEST"), []byte("torn"), 0o600)) },
	} {
		r.reopen(damage)
		news, err := r.News(held.Shelf, 0, 10)
		if now := r.archive(id); err != nil || !reflect.DeepEqual(now, was) || len(news) != 1 || !news[0].Held() || r.Epoch() == epoch {
			t.Fatalf("the archive is %+v, and the news %+v: %v", now, news, err)
		}
	}
}

func TestARottenHeaderIsMendedAndRottenContentGivenUp(t *testing.T) {
	r := newRig(t)
	id, _ := r.put(archive.Data, 5000)
	good, err := os.ReadFile(r.archivePath(id))
	r.must(err)
	check := func(rotten int) []byte {
		file := bytes.Clone(good)
		file[rotten] ^= 1
		r.must(errors.Join(os.WriteFile(r.archivePath(id), file, 0o600), r.CheckArchive(id)))
		file, _ = os.ReadFile(r.archivePath(id))
		return file
	}
	if !bytes.Equal(check(30), good) {
		t.Error("the header is not mended")
	}
	if file, a := check(3000), r.archive(id); file != nil || a.Stage() != archive.Unreachable {
		t.Errorf("rotten content is %s", a.Stage())
	}
}

func TestAnArchiveThatFailsADevicesReadIsGivenUpForItsBlocks(t *testing.T) {
	r := newRig(t)
	id, _ := r.put(archive.Data, 5000)
	r.must(os.Truncate(r.archivePath(id), 3000))
	read := func() Archive {
		f, err := r.ReadArchive(r.archive(id))
		r.must(err)
		defer f.Close()
		_, _ = io.Copy(io.Discard, f)
		return r.archive(id)
	}
	if a := read(); !a.Local() {
		t.Error("the only copy was given up")
	}
	r.place(id, 3)
	if a := read(); a.Local() || a.Stage() < archive.Offsite {
		t.Errorf("after a short read it is %s, and local: %t", a.Stage(), a.Local())
	}
}

func TestASnapshotFromTheFutureDoesNotOutlastTheNext(t *testing.T) {
	r := newRig(t)
	id, _ := r.put(archive.Snapshots, 100)
	r.must(r.UpdateArchives(func(a *Archive) { a.Label.Arrived = time.Now().AddDate(9, 0, 0).Unix() }, id))
	_, err := r.put(archive.Snapshots, 100)
	r.must(err)
	for range 2 {
		for _, v := range r.Vaults() {
			if v.LastSnapshot > time.Now().Unix() {
				t.Errorf("the last snapshot is of %v", time.Unix(v.LastSnapshot, 0))
			}
		}
		r.reopen(func() {})
	}
}

func TestAPartResumesAfterARestartAndAWrongOneIsDropped(t *testing.T) {
	r := newRig(t)
	h, content := r.coded(40_960)
	attempt := func(from int64, rest []byte) error {
		room, err := r.Reserve(t.Context(), Need{Use: Incoming, Size: block.FileSize(h.Layout)})
		r.must(err)
		defer room.Release()
		part, err := r.OpenPart(room, h)
		r.must(err)
		defer part.Close()
		if _, busy := r.OpenPart(room, h); part.Have() != from || !errors.Is(busy, ErrBusy) {
			t.Fatalf("the part has %d bytes, want %d; opening it twice gives %v", part.Have(), from, busy)
		}
		return part.Finish(bytes.NewReader(rest))
	}
	if err := attempt(0, content[:10_001]); !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Fatal(err)
	}
	r.reopen(func() {})
	if err := attempt(10_001, make([]byte, len(content))); !errors.Is(err, block.ErrBad) {
		t.Fatal(err)
	}
	_ = attempt(0, content[:20_000])
	r.must(attempt(20_000, content[20_000:]))
}

func TestColdFilesGoFirstAndWhatARestoreAwaitsLast(t *testing.T) {
	day := popularityEpoch
	key := func(n byte) cacheKey { return archiveKey(block.ArchiveID{n}) }
	c := cache{
		key(1): {size: 1}, key(2): {size: 1, touched: day}, key(3): {size: 1}, key(4): {size: 1}, key(5): {size: 1, touched: 9 * day},
		{cachedPart, block.ID{Archive: block.ArchiveID{6}}}: {size: 1}, key(7): {size: 1, want: 20}, key(8): {size: 1, want: 10},
	}
	c.read(key(3), 8*day)
	for visit := range 3 {
		c.read(key(4), 7*day+Time(visit)*day/2)
	}
	if _, evictable := c.victim(15, 9*day); evictable != 7 {
		t.Errorf("%d files may go for the 15th of a restore", evictable)
	}
	for want := range byte(8) {
		got, _ := c.victim(0, 9*day)
		if delete(c, got); got.id.Archive[0] != want+1 {
			t.Fatalf("file %d goes where file %d should", got.id.Archive[0], want+1)
		}
	}
}
