package buffer

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/wire"
)

// Part is a block on its way in. What has arrived outlives a broken transfer
// and a restart, as a cache, so that the next attempt goes on from there.
type Part struct {
	buffer   *Buffer
	room     *Room
	id       block.ID
	header   block.Header
	file     *os.File // nil once held or discarded
	tree     block.Tree
	have     int64 // bytes of content
	verified bool
}

// ErrBusy means that another transfer is writing the same block.
var ErrBusy = wire.Unavailable.Errorf("that block is being transferred already")

func (b *Buffer) partPath(id block.ID) string { return b.path(partsDir, id.String()) }

// Arrived returns how many bytes of a block's file, header included, wait in a
// part.
func (b *Buffer) Arrived(id block.ID) int64 {
	info, err := os.Stat(b.partPath(id))
	if err != nil {
		return 0
	}
	return info.Size()
}

// ArrivedHeader returns the header of the part of a block, if there is one.
func (b *Buffer) ArrivedHeader(id block.ID) (block.Header, bool) {
	f, err := os.Open(b.partPath(id))
	if err != nil {
		return block.Header{}, false
	}
	defer f.Close()
	h, err := block.ReadHeader(f)
	return h, err == nil && h.ID() == id
}

// OpenPart starts or resumes the block that h describes, in room that the
// caller keeps until it has closed the part.
func (b *Buffer) OpenPart(room *Room, h block.Header) (*Part, error) {
	p := &Part{buffer: b, room: room, id: h.ID(), header: h}
	if !b.takePart(p.id, nil) {
		return nil, ErrBusy
	}
	earlier, resumable := b.ArrivedHeader(p.id)
	f, err := os.OpenFile(b.partPath(p.id), os.O_RDWR|os.O_CREATE, 0o600)
	if err == nil {
		p.file = f
		if resumable && earlier.SameBlocks(h.Descriptor) {
			p.have, err = io.Copy(&p.tree, p.Content())
		} else if err = f.Truncate(0); err == nil {
			_, err = f.WriteAt(h.Bytes(), 0)
		}
	}
	if err != nil {
		p.Discard()
		return nil, err
	}
	return p, nil
}

// takePart takes a part out of the cache for one user. Its room is freed, or
// moved into keep.
func (b *Buffer) takePart(id block.ID, keep *Room) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.totals.openParts[id] {
		return false
	}
	key := cacheKey{cachedPart, id}
	b.totals.openParts[id] = true
	size := b.totals.cache[key].size
	if keep == nil {
		b.space.used[Cached] -= size
	} else {
		keep.size = size
		b.space.pending += size
	}
	delete(b.totals.cache, key)
	return true
}

// leavePart ends takePart, and caches the size bytes that remain.
func (b *Buffer) leavePart(id block.ID, room *Room, size int64) {
	b.mu.Lock()
	delete(b.totals.openParts, id)
	size = onDisk(size)
	if size > 0 {
		room.spendLocked(size)
		b.space.used[Cached] += size
		b.totals.cache[cacheKey{cachedPart, id}] = cacheEntry{size: size, touched: b.Now()}
	}
	b.mu.Unlock()
	b.changed.Fire()
}

// DropPart forgets what has arrived of a block, unless a transfer is writing it.
func (b *Buffer) DropPart(id block.ID) error {
	// Its room may be given to another only once the file has gone.
	room := &Room{buffer: b, use: Cached}
	if !b.takePart(id, room) {
		return nil
	}
	defer room.Release()
	defer b.leavePart(id, nil, 0)
	if err := os.Remove(b.partPath(id)); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// Header returns the block's header.
func (p *Part) Header() block.Header { return p.header }

// Have returns how much of the block's content has arrived.
func (p *Part) Have() int64 { return p.have }

// Content reads the block's content from the start.
func (p *Part) Content() io.Reader {
	return io.NewSectionReader(p.file, p.header.Size(), p.header.Layout.BlockSize)
}

func (p *Part) Write(content []byte) (int, error) {
	if p.have+int64(len(content)) > p.header.Layout.BlockSize {
		return 0, fmt.Errorf("%w: it is longer than its descriptor says", block.ErrBad)
	}
	n, err := p.file.WriteAt(content, p.header.Size()+p.have)
	_, _ = p.tree.Write(content[:n])
	startWriteback(p.file, p.header.Size()+p.have, int64(n))
	p.have += int64(n)
	return n, err
}

// Finish reads the rest of the content from r and verifies the whole. After
// block.ErrBad the part is discarded; after other errors it can be resumed.
func (p *Part) Finish(r io.Reader) error {
	_, err := io.CopyN(p, r, p.header.Layout.BlockSize-p.have)
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	} else if err != nil {
		return err
	}
	if err := p.header.CheckContent(&p.tree); err != nil {
		p.Discard()
		return err
	}
	p.verified = true
	return nil
}

// Discard closes the part and forgets what has arrived.
func (p *Part) Discard() {
	if p.file != nil {
		_ = p.file.Close()
		_ = os.Remove(p.file.Name())
		p.file = nil
	}
	p.Close()
}

// Close keeps what has arrived, unless the part was held. It may be repeated.
func (p *Part) Close() {
	if p.buffer == nil {
		return
	}
	var size int64
	if p.file != nil {
		_ = p.file.Close()
		size = p.header.Size() + p.have
	}
	if size > 0 && p.room.use == Kept && !p.buffer.cacheHasRoom(size) {
		_ = os.Remove(p.file.Name())
		size = 0
	}
	p.buffer.leavePart(p.id, p.room, size)
	p.buffer, p.file = nil, nil
}

// cacheHasRoom reports whether a file that was not counted in the buffer fits in it.
func (b *Buffer) cacheHasRoom(size int64) bool {
	usage := b.Usage()
	return usage.Used+onDisk(size) <= usage.Size
}
