package restore

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"sync"

	"github.com/porch-backup/porch/companion/fsys"
	"github.com/porch-backup/porch/companion/index"
	"github.com/porch-backup/porch/companion/pack"
	"github.com/porch-backup/porch/companion/tree"
	"github.com/porch-backup/porch/companion/vault"
	"github.com/porch-backup/porch/internal/oserr"
)

// file is anything but a folder, on its way into the target.
type file struct {
	destination
	entry   []byte // encoded, which halves the memory for a million of them
	patched bool
	resumed bool // its part file is from an earlier run

	mu         sync.Mutex
	parsed     *tree.Entry // while it is being written
	part       string      // likewise
	writesLeft int
	loss       error // why some of it cannot be written
	created    bool  // its part file
	restored   bool
}

func (f *file) parse() *tree.Entry {
	e, _ := tree.ParseEntry(f.entry) // it was encoded by this run
	return e
}

// writeAll carries out the writes. A blob that proves damaged is tried again,
// after all the others, from any other copy of it.
func (r *restorer) writeAll(ctx context.Context) error {
	tried := map[uint32]bool{}
	for writes := r.writes; len(writes) > 0; {
		slices.SortStableFunc(writes, func(a, b write) int { return cmp.Compare(a.copy, b.copy) })
		var numbers []uint32
		for _, w := range writes {
			if len(numbers) == 0 || numbers[len(numbers)-1] != w.copy {
				numbers = append(numbers, w.copy)
			}
		}
		var again []write
		var stacks []*dirStack
		err := r.vault.Fetch(ctx, numbers, func() vault.Receiver {
			at := new(dirStack)
			stacks = append(stacks, at)
			return func(c index.Copy, content []byte, loss error) error {
				mine := writesOf(writes, c.Number)
				if loss != nil && r.retry(c, mine, tried, &again) {
					return nil
				}
				return r.writeBlob(ctx, at, mine, content, loss)
			}
		})
		for _, at := range stacks {
			at.closeFrom(0)
		}
		if err != nil {
			return err
		}
		writes = again
	}
	return nil
}

func writesOf(writes []write, number uint32) []write {
	first, _ := slices.BinarySearchFunc(writes, number, func(w write, n uint32) int { return cmp.Compare(w.copy, n) })
	end := first
	for end < len(writes) && writes[end].copy == number {
		end++
	}
	return writes[first:end]
}

// retry queues writes again from an untried copy of their blob, and reports whether there is one.
func (r *restorer) retry(failed index.Copy, writes []write, tried map[uint32]bool, again *[]write) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	tried[failed.Number] = true
	for _, other := range r.vault.Index.Copies(failed.Blob) {
		if other.Patch == nil && other.Health != index.Lost && !tried[other.Number] {
			for _, w := range writes {
				w.copy = other.Number
				*again = append(*again, w)
			}
			return true
		}
	}
	return false
}

// writeBlob writes one blob wherever it belongs.
func (r *restorer) writeBlob(ctx context.Context, at *dirStack, writes []write, content []byte, loss error) error {
	for len(writes) > 0 {
		f := writes[0].file
		n := 1
		for n < len(writes) && writes[n].file == f {
			n++
		}
		d := blobWrites{writes[:n], content, loss}
		dir, err := at.at(f.parent)
		if err != nil {
			d.loss = err
		}
		if err := r.writeTo(f, dir, d); err != nil {
			if err := r.reportFailure(f.path(), err); err != nil {
				return err
			}
		}
		if ctx.Err() != nil {
			return ctx.Err()
		}
		writes = writes[n:]
	}
	return nil
}

// blobWrites is the writes of one blob into one file, with the blob's content or why it could not be read.
type blobWrites struct {
	writes  []write
	content []byte
	loss    error
}

// writeTo carries out d, which may be empty, and completes the file after its last write. It
// returns a file's fault once, at that point, unless the disk is full.
func (r *restorer) writeTo(f *file, dir *fsys.Dir, d blobWrites) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.parsed == nil {
		f.parsed = f.parse()
		f.part = f.partName(f.parsed)
	}
	f.writesLeft -= len(d.writes)
	var part *os.File
	err := d.loss
	if err == nil {
		if part, err = f.open(dir); err == nil {
			defer part.Close()
			err = r.writeExtents(part, f, d)
		}
	}
	if oserr.Unwritable(err) {
		return err
	}
	f.loss = cmp.Or(f.loss, err)
	if f.writesLeft > 0 {
		return nil
	}
	e, name := f.parsed, f.part
	f.parsed, f.part = nil, ""
	if f.loss != nil && f.created {
		return fmt.Errorf("%w; the parts that could be read are in %s", f.loss, name)
	} else if f.loss != nil {
		return f.loss
	}
	return r.complete(f, dir, part, name, e)
}

func (f *file) open(dir *fsys.Dir) (part *os.File, err error) {
	if f.created {
		part, info, err := dir.Update(f.part)
		if err == nil && info.Is(tree.Linked) {
			return nil, errors.Join(errors.New("something else took the place of its unfinished copy"), part.Close())
		}
		return part, err
	}
	if part, err = dir.Create(f.part); err != nil {
		return nil, err
	}
	f.created = true
	if f.parsed.Is(tree.Sparse) {
		fsys.AllowHoles(part)
		if err := part.Truncate(f.parsed.Size()); err != nil {
			return nil, errors.Join(err, part.Close())
		}
	}
	return part, nil
}

func (r *restorer) writeExtents(part *os.File, f *file, d blobWrites) error {
	for _, w := range d.writes {
		// Zeros may be left out only where nothing else has been written.
		sparse := f.parsed.Is(tree.Sparse)
		if sparse && f.resumed {
			sparse = r.matchesChunk(part, w.at, pack.Blob{Size: w.size})
		}
		if err := writeAt(part, d.content[w.offset:][:w.size], w.at, sparse); err != nil {
			return err
		}
		r.Progress.BytesDone.Add(int64(w.size))
	}
	return nil
}

// writeAt leaves out the zero blocks of a sparse file.
func writeAt(f *os.File, data []byte, at int64, sparse bool) error {
	for len(data) > 0 {
		n, zero := len(data), false
		if sparse {
			n = min(n, blockSize-int(at%blockSize))
			zero = isZero(data[:n])
			for n < len(data) && isZero(data[n:min(n+blockSize, len(data))]) == zero {
				n = min(n+blockSize, len(data))
			}
		}
		if !zero {
			if _, err := f.WriteAt(data[:n], at); err != nil {
				return err
			}
		}
		data = data[n:]
		at += int64(n)
	}
	return nil
}

// complete gives a file that has all its content its metadata, and then its name.
func (r *restorer) complete(f *file, dir *fsys.Dir, part *os.File, name string, e *tree.Entry) error {
	size := e.Size()
	if !f.parent.fresh || slices.ContainsFunc(e.Content, pack.Blob.IsHole) {
		if err := part.Truncate(size); err != nil {
			return err
		}
	}
	// The sources of a patch were checked as they came. This checks the patch.
	if f.patched && !r.matchesChunks(context.Background(), part, e, func(b pack.Blob) bool { return r.vault.Index.Best(b).Patch != nil }) {
		return fmt.Errorf("%w; what was put together is in %s", pack.ErrDamaged, name)
	}
	r.noteMetadataFailures(f.path(), dir.SetFile(part, name, e))
	if err := part.Close(); err != nil {
		return err
	}
	if err := r.publish(f.destination, dir, name, e); err != nil {
		return err
	}
	f.restored = true
	r.count(&r.result.Files, 1)
	r.count(&r.result.Bytes, size)
	return nil
}
