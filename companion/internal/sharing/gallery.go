package sharing

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/thumbnail"
)

// Gallery is an album that is open for looking through. It is safe for concurrent use.
type Gallery struct {
	Files []GalleryFile

	version version
	entries []*entry // of Files

	mu     sync.Mutex // held while an archive is read, so that each is read once
	recent []recentArchive
}

// GalleryFile is one file of an album. Its name is raw bytes, chosen by the sender.
type GalleryFile struct {
	Name       string
	Bytes      int64
	HasPicture bool
}

type recentArchive struct {
	hash    archive.Hash
	content []byte
}

// Open reads an album's table of contents.
func (c *Client) Open(ctx context.Context, a Album) (*Gallery, error) {
	v, table, err := c.readableVersion(ctx, a)
	if err != nil {
		return nil, err
	}
	g := &Gallery{version: v}
	for _, e := range table {
		if !e.isFolder {
			g.entries = append(g.entries, e)
			g.Files = append(g.Files, GalleryFile{strings.TrimPrefix(e.path, table[0].path+"/"), e.size(), len(e.thumbnail) > 0})
		}
	}
	return g, nil
}

// Shows reports whether the gallery is of this version of an album.
func (g *Gallery) Shows(a Album) bool {
	return g != nil && g.version.List == a.version.List && g.version.pass == a.version.pass
}

// Picture returns a file's thumbnail or, if whole, the file. Both are as the sender made them, so not to be trusted.
func (c *Client) Picture(ctx context.Context, g *Gallery, file int, whole bool) (content []byte, err error) {
	if file < 0 || file >= len(g.Files) || !g.Files[file].HasPicture {
		return nil, errors.New("the album has no such picture")
	}
	pieces := g.entries[file].thumbnail
	if whole && g.Files[file].Bytes <= thumbnail.MaxFileSize {
		pieces = g.entries[file].chunks
	}
	for _, p := range pieces {
		sealed, err := c.recentArchive(ctx, g, p.archive)
		var chunk []byte
		if err == nil {
			chunk, err = p.open(sealed)
		}
		if err != nil {
			return nil, err
		}
		content = append(content, chunk...)
	}
	return content, nil
}

func (c *Client) recentArchive(ctx context.Context, g *Gallery, hash archive.Hash) ([]byte, error) {
	const most = 4
	g.mu.Lock()
	defer g.mu.Unlock()
	if i := slices.IndexFunc(g.recent, func(r recentArchive) bool { return r.hash == hash }); i >= 0 {
		return g.recent[i].content, nil
	}
	content, err := c.getArchive(ctx, g.version, hash)
	if err == nil {
		g.recent = slices.Insert(g.recent[:min(len(g.recent), most-1)], 0, recentArchive{hash, content})
	}
	return content, err
}
