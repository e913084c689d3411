package vault

import (
	"context"
	"sync"

	"github.com/porch-backup/porch/companion/index"
	"github.com/porch-backup/porch/companion/pack"
	"github.com/porch-backup/porch/internal/archive"
)

// A writer's memory is a few megabytes for each worker, and three data packs: one
// filling while the others travel. A fourth makes it no faster.
const (
	dataPacks    = 3
	maxDataPack  = 16 << 20
	maxTreesPack = 2 << 20
	maxIndex     = 512 << 10
	maxDataFrame = 1 << 20
	maxTreeFrame = 128 << 10
	minArchive   = 128 << 10
)

// Writer adds blobs to a vault. Its methods work in the caller's goroutine,
// may be called from many, and block while the store does. The first error ends
// the writer.
type Writer struct {
	v           *Vault
	ctx         context.Context //nolint:containedctx // uploads outlive the call that starts them
	fail        context.CancelCauseFunc
	data, trees *packer
	codecs      chan *pack.Codec
	uploads     sync.WaitGroup
	// Saving holds gate shared and Flush holds it alone, so that Flush also
	// waits for a blob that one goroutine is packing and another has relied on.
	gate sync.RWMutex

	mu      sync.Mutex
	pending map[pack.ID]*pack.Patch // saved, and not yet in the index; nil if whole
	packs   int

	recordsMu sync.Mutex
	records   []byte         // the next index
	recorded  []archive.Name // the packs in it
}

// NewWriter starts a writer on a vault whose index is loaded. Its first Flush
// also indexes the packs that were found outside any index.
func (v *Vault) NewWriter(ctx context.Context) *Writer {
	w := &Writer{v: v, pending: map[pack.ID]*pack.Patch{}, codecs: make(chan *pack.Codec, Workers())}
	w.ctx, w.fail = context.WithCancelCause(ctx)
	for range cap(w.codecs) {
		w.codecs <- new(pack.Codec)
	}
	w.data = newPacker(w, archive.Data, dataPacks, min(v.archiveSize(), maxDataPack), maxDataFrame)
	w.trees = newPacker(w, archive.Trees, 1, min(v.archiveSize(), maxTreesPack), maxTreeFrame)
	w.Record(v.unindexed...)
	v.unindexed = nil
	return w
}

func (v *Vault) archiveSize() int { return max(v.Listing.ArchiveSize, minArchive) }

// IndexSize returns the size at which an index is full.
func (v *Vault) IndexSize() int { return min(v.archiveSize(), maxIndex) }

// MaxBlob returns the size of the largest blob that suits this vault's gateway.
func (v *Vault) MaxBlob() int { return v.archiveSize() / 2 }

// Close abandons whatever has not been flushed.
func (w *Writer) Close() {
	w.fail(nil)
	w.gate.Lock()
	defer w.gate.Unlock()
	w.uploads.Wait()
	w.data.close()
	w.trees.close()
}

// check ends the writer if err is not nil, and returns why the writer has ended, if it has.
func (w *Writer) check(err error) error {
	if err != nil {
		w.fail(err)
	}
	return context.Cause(w.ctx)
}

// Find reports whether a snapshot may rely on a data blob after the next Flush,
// and returns its patch unless it is stored whole.
func (w *Writer) Find(b pack.Blob) (patch *pack.Patch, ok bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.findLocked(b)
}

func (w *Writer) findLocked(b pack.Blob) (*pack.Patch, bool) {
	if patch, ok := w.pending[b.ID]; ok {
		return patch, true
	}
	c := w.v.Index.Best(b)
	return c.Patch, c.Health == index.Sound
}

// claim reports whether it falls to the caller to store b, whole if patch is nil.
func (w *Writer) claim(b pack.Blob, patch *pack.Patch) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	existing, stored := w.findLocked(b)
	replacesPatch := existing != nil && patch == nil // a whole copy is worth storing beside a patch
	if stored && !replacesPatch {
		return false
	}
	w.pending[b.ID] = patch
	return true
}

// Save stores a blob whole, unless it already is. The blob must be what
// Vault.Name returns for content.
func (w *Writer) Save(kind archive.Kind, b pack.Blob, content []byte) error {
	w.gate.RLock()
	defer w.gate.RUnlock()
	if w.ctx.Err() != nil || !w.claim(b, nil) {
		return w.check(nil)
	}
	if kind == archive.Trees {
		return w.check(w.trees.add(b, content))
	}
	return w.check(w.data.add(b, content))
}

// SavePatch stores a data blob as a patch, unless it is already stored. Find
// must hold all its sources to be whole.
func (w *Writer) SavePatch(patch pack.Patch) error {
	w.gate.RLock()
	defer w.gate.RUnlock()
	if w.ctx.Err() != nil || !w.claim(pack.Blob{ID: patch.ID, Size: patch.Size()}, &patch) {
		return w.check(nil)
	}
	return w.check(w.data.addPatch(patch))
}

// SaveListing implements tree.Saver.
func (w *Writer) SaveListing(content []byte) (pack.Blob, error) {
	b := w.v.Name(archive.Trees, content)
	return b, w.Save(archive.Trees, b, content)
}

// Flush returns once all that was saved is durable and indexed.
func (w *Writer) Flush() error {
	w.gate.Lock()
	defer w.gate.Unlock()
	if w.check(nil) == nil && w.check(w.data.flush()) == nil {
		_ = w.check(w.trees.flush())
	}
	w.uploads.Wait()
	w.recordsMu.Lock()
	defer w.recordsMu.Unlock()
	if err := w.check(nil); err != nil {
		return err
	}
	w.mu.Lock()
	clear(w.pending)
	w.mu.Unlock()
	return w.check(w.putIndexLocked())
}

// Packs returns how many packs the writer has handed over.
func (w *Writer) Packs() int {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.packs
}

// stored moves the blobs of a durable pack from pending to the index.
func (w *Writer) stored(a archive.Info, table pack.Table, r pack.Record) error {
	w.v.Index.List(a)
	if err := w.v.Index.Add(r); err != nil {
		return err
	}
	w.mu.Lock()
	w.packs++
	for _, f := range table.Frames {
		for _, b := range f.Blobs {
			delete(w.pending, b.ID)
		}
	}
	w.mu.Unlock()
	// Patches stay pending until Flush: the index would not vouch for one whose
	// source is in a pack that is still on its way.
	w.Record(r)
	return nil
}

// Record adds records to the vault's Index, and to the next index archive. A failure ends the writer, so its next
// call reports it.
func (w *Writer) Record(records ...pack.Record) {
	w.recordsMu.Lock()
	defer w.recordsMu.Unlock()
	for _, r := range records {
		if w.check(w.v.Index.Add(r)) != nil {
			return
		}
		indexFull := len(w.records)+len(r.Table) > w.v.IndexSize()
		if indexFull && w.check(w.putIndexLocked()) != nil {
			return
		}
		w.records = r.Append(w.records)
		w.recorded = append(w.recorded, r.Pack)
	}
}

func (w *Writer) putIndexLocked() error {
	if len(w.records) == 0 {
		return nil
	}
	written, err := w.v.PutDocument(w.ctx, archive.Index, w.records)
	if err != nil {
		return err
	}
	w.v.indexes[written] = nil // Record has added it all to the Index, so LoadIndex can skip it
	for _, name := range w.recorded {
		w.v.cache.remove(fileName(name) + tableSuffix)
	}
	w.records, w.recorded = w.records[:0], nil
	return nil
}
