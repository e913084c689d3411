package sharing

import (
	"context"
	"os"
	"path/filepath"
	"sync"

	"github.com/porch-backup/porch/companion/pack"
	"github.com/porch-backup/porch/internal/album"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
)

const (
	minArchiveSize = 256 << 10
	journalVersion = 1
)

// packer puts an album's new chunks into archives.
type packer struct {
	client *Client
	id     album.ID
	// secret never leaves this computer. A chunk's key is the hash of its content under it, so
	// equal chunks are stored once, and nobody else can work a key out or confirm a guess.
	secret      pack.Key
	keys        *pack.Hasher
	archiveSize int
	// journal is a folder with a file for each archive that no version lists yet.
	journal string
	// usable has the album's archives that are on the gateway or can be gathered.
	usable map[archive.Hash]bool
	// wasOffsite is set if they all were when the share began.
	wasOffsite bool

	mu         sync.Mutex
	known      map[identity.SealKey]piece
	thumbnails map[archive.Hash][]piece // by the sum of their file
	open       []byte
	inOpen     []piece
	stored     int
	sent       int64
}

func (c *Client) newPacker(ctx context.Context, id album.ID) (*packer, error) {
	progress, err := call(ctx, c, album.CallProgress, id)
	if err != nil {
		return nil, err
	}
	secret := pack.Key(c.derive("album chunks " + id.String()))
	p := &packer{
		client: c, id: id, secret: secret, keys: secret.Hasher(archive.Data), journal: filepath.Join(c.cfg.Cache, "sharing-"+id.String()),
		archiveSize: int(min(max(progress.ArchiveSize, minArchiveSize), album.MaxArchiveSize)),
		usable:      map[archive.Hash]bool{}, known: map[identity.SealKey]piece{}, thumbnails: map[archive.Hash][]piece{},
	}
	p.wasOffsite = progress.Bytes.Lowest() >= archive.Offsite
	for after := (archive.Hash{}); ; {
		page, err := call(ctx, c, album.CallArchives, album.ArchivesAfter{Album: id, After: after})
		if err != nil {
			return nil, err
		}
		if len(page) == 0 {
			break
		}
		for _, a := range page {
			p.usable[a.Name.Hash] = a.Stage != archive.Unreachable
		}
		after = page[len(page)-1].Name.Hash
	}
	files, _ := os.ReadDir(p.journal) // without it, chunks are only sent again
	for _, file := range files {
		if table, err := wire.Load[[]byte](filepath.Join(p.journal, file.Name()), journalVersion); err == nil {
			stored, _ := parseContents(table)
			p.learn(stored)
		}
	}
	return p, nil
}

// learn takes note of the pieces that need not be sent again.
func (p *packer) learn(table contents) {
	for _, e := range table {
		for _, pieces := range [][]piece{e.chunks, e.thumbnail} {
			for _, stored := range pieces {
				if p.usable[stored.archive] {
					p.known[stored.key] = stored
				}
			}
		}
		if len(e.thumbnail) > 0 && p.usable[e.thumbnail[0].archive] {
			p.thumbnails[e.sum] = e.thumbnail
		}
	}
}

// add returns a chunk's piece, whose place locate fills in after the next flush.
func (p *packer) add(ctx context.Context, content []byte, archiveSize int) (piece, error) {
	key := identity.SealKey(p.keys.Sum(content))
	p.mu.Lock()
	defer p.mu.Unlock()
	if stored, ok := p.known[key]; ok {
		return stored, nil
	}
	if len(p.open)+len(content)+identity.SealOverhead > archiveSize {
		if err := p.flushLocked(ctx); err != nil {
			return piece{}, err
		}
	}
	added := piece{key: key, offset: uint32(len(p.open)), size: uint32(len(content))}
	p.open = append(p.open, key.Seal(content, nil)...)
	p.inOpen = append(p.inOpen, added)
	p.known[key] = added
	return added, nil
}

func (p *packer) locate(pieces []piece) {
	for i := range pieces {
		pieces[i] = p.known[pieces[i].key]
	}
}

func (p *packer) flush(ctx context.Context) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.flushLocked(ctx)
}

func (p *packer) flushLocked(ctx context.Context) error {
	if len(p.open) == 0 {
		return nil
	}
	if p.stored++; p.stored > album.MaxArchives {
		return errTooLarge
	}
	hash, err := p.put(ctx, p.open)
	if err != nil {
		return err
	}
	for i := range p.inOpen {
		p.inOpen[i].archive = hash
		p.known[p.inOpen[i].key] = p.inOpen[i]
	}
	if os.MkdirAll(p.journal, 0o700) == nil {
		record := wire.Encode(contents{{path: "journal", chunks: p.inOpen}}.encode())
		_ = os.WriteFile(filepath.Join(p.journal, hash.String()), wire.Frame(journalVersion, record), 0o600)
	}
	p.open = nil
	p.inOpen = nil
	return nil
}

func (p *packer) put(ctx context.Context, content []byte) (archive.Hash, error) {
	p.sent += int64(len(content))
	return p.client.putArchive(ctx, p.id, content)
}
