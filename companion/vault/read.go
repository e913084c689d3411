package vault

import (
	"context"
	"fmt"
	"slices"
	"sync"

	"github.com/porch-backup/porch/companion/index"
	"github.com/porch-backup/porch/companion/pack"
	"github.com/porch-backup/porch/internal/archive"
)

func (v *Vault) fromStore(ctx context.Context, name archive.Name) readerAt {
	return func(p []byte, offset int64) error { return v.Store.Read(ctx, name, offset, p) }
}

func (v *Vault) cipher(kind archive.Kind, from readerAt) (pack.Cipher, error) {
	header := make([]byte, pack.HeaderSize)
	if err := from(header, 0); err != nil {
		return pack.Cipher{}, err
	}
	cipher, err := v.Key.Cipher(kind, header)
	if err != nil {
		err = pack.ErrDamaged // a newer format would have shown in the index first
	}
	return cipher, err
}

// extractBlob takes a blob out of its opened frame, and checks it against its ID.
func (v *Vault) extractBlob(kind archive.Kind, c index.Copy, frame []byte) ([]byte, error) {
	content := frame[c.Offset:][:c.Size:c.Size]
	if v.Name(kind, content) != c.Blob {
		return nil, pack.ErrDamaged
	}
	return content, nil
}

// LoadListing implements tree.Loader.
func (v *Vault) LoadListing(ctx context.Context, b pack.Blob) ([]byte, error) {
	return v.loadWhole(ctx, archive.Trees, b)
}

// LoadChunk reads one chunk of a file, for those who cannot know what they will
// need next. Fetch is the way to read many. The result must not be changed.
func (v *Vault) LoadChunk(ctx context.Context, b pack.Blob) ([]byte, error) {
	patch := v.Index.Best(b).Patch
	if patch == nil {
		return v.loadWhole(ctx, archive.Data, b)
	}
	sources := make([][]byte, len(patch.Sources))
	for i, source := range patch.Sources {
		var err error
		if sources[i], err = v.loadWhole(ctx, archive.Data, source); err != nil {
			return nil, err
		}
	}
	content := make([]byte, 0, b.Size)
	for _, e := range patch.Extents {
		content = append(content, sources[e.Source][e.Offset:][:e.Size]...)
	}
	if v.Name(archive.Data, content) != b {
		return nil, pack.ErrDamaged
	}
	return content, nil
}

func (v *Vault) loadWhole(ctx context.Context, kind archive.Kind, b pack.Blob) ([]byte, error) {
	err := ErrLost
	for _, c := range append([]index.Copy{v.Index.Whole(b)}, v.Index.Copies(b)...) {
		if c.Patch != nil || c.Health == index.Lost {
			continue
		}
		var content []byte
		if content, err = v.loadCopy(ctx, kind, c); err == nil {
			return content, nil
		}
		err = fmt.Errorf("reading %s: %w", Short(v.Index.Pack(c.Pack).Name), err)
		if !IsLoss(err) {
			break
		}
	}
	return nil, err
}

// loadCopy reads a whole copy from memory, from the cache or from the store.
func (v *Vault) loadCopy(ctx context.Context, kind archive.Kind, c index.Copy) ([]byte, error) {
	key := frameKey{c.Pack, c.Frame.Offset}
	if frame := v.frames.get(key); frame != nil {
		return v.extractBlob(kind, c, frame)
	}
	take := func(frame []byte, err error) (content []byte, _ error) {
		if err == nil {
			content, err = v.extractBlob(kind, c, frame)
		}
		if err == nil {
			v.frames.put(key, frame)
		}
		return content, err
	}
	a := v.Index.Pack(c.Pack).Info
	if a.Name.Kind.IsMetadata() && v.cache != "" {
		file := fileName(a.Name)
		cached := func(p []byte, offset int64) error { return v.cache.readAt(file, p, offset) }
		if content, err := take(v.open(a.Name.Kind, cached, c.Frame)); err == nil {
			return content, nil
		}
		if whole, err := Download(ctx, v.Store, a); err == nil {
			v.cache.put(file, whole)
		} else if !IsLoss(err) { // a pack that is damaged elsewhere may have this frame intact
			return nil, err
		}
	}
	return take(v.openAlone(ctx, a, c.Frame))
}

func (v *Vault) openStored(ctx context.Context, a archive.Info, span pack.Span) (frame []byte, err error) {
	err = retryIfDamaged(ctx, v.Store, a, func() (err error) {
		frame, err = v.open(a.Name.Kind, v.fromStore(ctx, a.Name), span)
		return err
	})
	return frame, err
}

var readCodecs = sync.Pool{New: func() any { return new(pack.Codec) }}

func (v *Vault) open(kind archive.Kind, from readerAt, span pack.Span) ([]byte, error) {
	cipher, err := v.cipher(kind, from)
	if err != nil {
		return nil, err
	}
	sealed := make([]byte, span.Sealed)
	if err := from(sealed, int64(span.Offset)); err != nil {
		return nil, err
	}
	codec, _ := readCodecs.Get().(*pack.Codec)
	defer readCodecs.Put(codec)
	frame, err := codec.Open(cipher, span, sealed)
	return slices.Clone(frame), err
}
