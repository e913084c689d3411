package restore

import (
	"bytes"
	"context"
	"errors"
	"io/fs"
	"os"
	"runtime"
	"slices"
	"sync"

	"github.com/porch-backup/porch/companion/fsys"
	"github.com/porch-backup/porch/companion/pack"
	"github.com/porch-backup/porch/companion/tree"
	"github.com/porch-backup/porch/internal/archive"
)

// isPresent reports whether the target already has e. If it has something else
// that may not be replaced, that is ErrDiffers.
func (r *restorer) isPresent(ctx context.Context, p destination, dir *fsys.Dir, e *tree.Entry) (bool, error) {
	if p.parent.fresh {
		return false, nil
	}
	info, err := dir.Stat(p.name)
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	same := info.Type == e.Type && info.Major == e.Major && info.Minor == e.Minor
	switch {
	case info.Type == tree.Symlink && e.Type != tree.Symlink:
		return false, r.linkInTheWay(p, dir)
	case same && e.Type == tree.File:
		same = info.Length == e.Size() && r.hasContent(ctx, p, dir, e)
	case same && e.Type == tree.Symlink:
		target, err := dir.Readlink(p.name)
		same = err == nil && target == e.Target && !r.Overwrite
	case info.Type == tree.File && e.Type == tree.Symlink && !r.Overwrite:
		// Where there are no symbolic links, an earlier run left this stand-in.
		content, err := dir.ReadFile(p.name, int64(len(e.Target))+1)
		same = err == nil && string(content) == e.Target
	default:
		same = same && !r.Overwrite
	}
	if !same && !r.replaces() {
		err = ErrDiffers
	}
	if ctx.Err() != nil {
		err = ctx.Err()
	}
	return same, err
}

// hasContent compares a file with e. If it may be replaced, its metadata is put
// right, unless the file has other names, which may be outside the target.
func (r *restorer) hasContent(ctx context.Context, p destination, dir *fsys.Dir, e *tree.Entry) bool {
	f, info, err := dir.Open(p.name)
	if err != nil {
		return false
	}
	defer f.Close()
	if !r.matchesChunks(ctx, f, e, func(pack.Blob) bool { return true }) {
		return false
	}
	if !r.replaces() {
		return true
	}
	attributes, _ := fsys.FileAttributes(f)
	sameOwner := e.Is(tree.NoOwner) || (info.UID == e.UID && info.GID == e.GID)
	sameMetadata := sameOwner && sameHiding(&info.Entry, e) && info.Mode == e.Mode && info.Modified == e.Modified && slices.Equal(attributes, e.Attributes)
	// Only writing it anew can part it from its other names, or rid it of an
	// attribute. That is not worth a kept copy with the same content.
	if info.Is(tree.Linked) {
		return r.keepsReplaced() || (e.Is(tree.Linked) && sameMetadata)
	}
	hasExtra := slices.ContainsFunc(attributes, func(a tree.Attribute) bool { return !slices.Contains(e.Attributes, a) })
	if hasExtra && !r.keepsReplaced() {
		return false
	}
	// Setting what is right already would make the next backup read the file again.
	if !sameMetadata {
		r.noteMetadataFailures(p.path(), dir.SetFile(f, p.name, e))
	}
	return true
}

// sameHiding reports whether restoring e would leave a file as hidden as it is.
func sameHiding(file, e *tree.Entry) bool {
	const hiding = tree.Hidden | tree.System
	if !file.Is(tree.AttributesKnown) {
		return runtime.GOOS != "darwin" || file.Is(tree.Hidden) || !e.Is(tree.Hidden)
	}
	want := e.Flags & hiding
	if !e.Is(tree.AttributesKnown) {
		want |= file.Flags & hiding
	}
	return file.Flags&hiding == want
}

// matchesChunks checks those chunks of a file for which pick returns true.
func (r *restorer) matchesChunks(ctx context.Context, f *os.File, e *tree.Entry, pick func(pack.Blob) bool) bool {
	var at int64
	for _, b := range e.Content {
		if ctx.Err() != nil {
			return false
		}
		if pick(b) && !r.matchesChunk(f, at, b) {
			return false
		}
		at += int64(b.Size)
	}
	return true
}

var buffers = sync.Pool{New: func() any { return new([]byte) }}

// matchesChunk reports whether a file has a chunk, or the zeros of a hole, at an offset.
func (r *restorer) matchesChunk(f *os.File, at int64, b pack.Blob) bool {
	pooled, _ := buffers.Get().(*[]byte)
	defer buffers.Put(pooled)
	read := func(at, size int64) []byte {
		*pooled = slices.Grow((*pooled)[:0], int(size))
		n, _ := f.ReadAt((*pooled)[:size], at)
		return (*pooled)[:n]
	}
	if !b.IsHole() {
		return r.vault.Name(archive.Data, read(at, int64(b.Size))) == b
	}
	for limit := at + int64(b.Size); at < limit; {
		start, end := fsys.NextData(f, at, limit)
		at = min(end, start+1<<20)
		for block := range slices.Chunk(read(start, at-start), blockSize) {
			if !isZero(block) {
				return false
			}
		}
	}
	return true
}

const blockSize = 4096

var zeros [blockSize]byte

func isZero(block []byte) bool { return bytes.Equal(block, zeros[:len(block)]) }
