package vault

import (
	"context"
	"errors"
	"sync"

	"github.com/porch-backup/porch/companion/pack"
	"github.com/porch-backup/porch/internal/archive"
)

// maxPackBlobs bounds the memory that the tables of tiny files take.
const maxPackBlobs = 1 << 15

var errSelfCheck = errors.New("data changed in memory while it was being packed, and was not sent; " +
	"if this happens again, test this computer's memory")

// packer fills packs of one kind.
type packer struct {
	w                   *Writer
	kind                archive.Kind
	packSize, frameSize int
	buffers             chan []byte // those not in use
	unallocated         int         // buffers that may yet be made; guarded by mu

	groupMu sync.Mutex
	group   *group
	spare   []*group

	mu    sync.Mutex
	open  *openPack
	frees []func()
}

// group is small blobs that will share a frame, where they compress far better
// than they would alone.
type group struct {
	plain []byte
	blobs []pack.Blob
}

type openPack struct {
	content []byte
	cipher  pack.Cipher
	table   pack.Table
	cost    int            // the most that the table can take
	sealing sync.WaitGroup // frames that have their place, and are not yet in it
}

func newPacker(w *Writer, kind archive.Kind, buffers, packSize, frameSize int) *packer {
	return &packer{w: w, kind: kind, packSize: packSize, frameSize: min(frameSize, packSize/4), buffers: make(chan []byte, buffers), unallocated: buffers}
}

func (p *packer) add(b pack.Blob, content []byte) error {
	if len(content) >= p.frameSize/4 {
		return p.addFrame([]pack.Blob{b}, content)
	}
	var full *group
	p.groupMu.Lock()
	if g := p.group; g != nil && len(g.plain)+len(content)+len(g.blobs)*pack.BlobCost > p.frameSize {
		full = g
		p.group = nil
	}
	if n := len(p.spare); p.group == nil && n > 0 {
		p.group = p.spare[n-1]
		p.spare = p.spare[:n-1]
	} else if p.group == nil {
		p.group = &group{plain: make([]byte, 0, p.frameSize)}
	}
	p.group.plain = append(p.group.plain, content...)
	p.group.blobs = append(p.group.blobs, b)
	p.groupMu.Unlock()
	return p.addGroup(full)
}

func (p *packer) addGroup(g *group) error {
	if g == nil {
		return nil
	}
	err := p.addFrame(g.blobs, g.plain)
	g.plain, g.blobs = g.plain[:0], nil
	p.groupMu.Lock()
	defer p.groupMu.Unlock()
	p.spare = append(p.spare, g)
	return err
}

// addFrame holds the lock only to take a place in the pack. Compressing,
// sealing and checking run beside other goroutines.
func (p *packer) addFrame(blobs []pack.Blob, plain []byte) error {
	codec := <-p.w.codecs
	defer func() { p.w.codecs <- codec }()
	payload := codec.Compress(plain)
	span := pack.Span{Sealed: uint32(len(payload) + pack.Overhead), Plain: uint32(len(plain))}

	p.mu.Lock()
	o, err := p.roomLocked(int(span.Sealed), pack.FrameCost+len(blobs)*pack.BlobCost)
	if err != nil {
		p.mu.Unlock()
		return err
	}
	span.Offset = uint32(len(o.content))
	o.content = o.content[:span.Offset+span.Sealed]
	slot := o.content[span.Offset:span.Offset:len(o.content)]
	o.table.Frames = append(o.table.Frames, pack.Frame{Span: span, Blobs: blobs})
	o.sealing.Add(1)
	p.mu.Unlock()

	defer o.sealing.Done()
	sealed := o.cipher.Seal(slot, span.Offset, payload)
	if !p.verifyFrame(codec, o.cipher, pack.Frame{Span: span, Blobs: blobs}, sealed) {
		return p.w.check(errSelfCheck) // before the upload can start
	}
	return nil
}

// verifyFrame reads a frame back as a restore would. A blob stored wrongly would
// spoil every later snapshot that relies on it.
func (p *packer) verifyFrame(codec *pack.Codec, cipher pack.Cipher, f pack.Frame, sealed []byte) bool {
	plain, err := codec.Open(cipher, f.Span, sealed)
	if err != nil {
		return false
	}
	for _, b := range f.Blobs {
		if int(b.Size) > len(plain) || p.w.v.Name(p.kind, plain[:b.Size]) != b {
			return false
		}
		plain = plain[b.Size:]
	}
	return len(plain) == 0
}

func (p *packer) addPatch(patch pack.Patch) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	o, err := p.roomLocked(0, len(patch.Append(nil)))
	if err == nil {
		o.table.Patches = append(o.table.Patches, patch)
	}
	return err
}

// roomLocked returns a pack with room for size more bytes of frames and cost
// more bytes of table.
func (p *packer) roomLocked(size, cost int) (*openPack, error) {
	if o := p.open; o != nil {
		wouldOverflow := len(o.content)+size+o.cost+cost > p.packSize
		tableFull := o.cost > maxPackBlobs*pack.BlobCost
		if wouldOverflow || tableFull {
			p.sendLocked()
		}
	}
	if p.open == nil {
		var buffer []byte
		if p.unallocated > 0 && len(p.buffers) == 0 {
			p.unallocated--
		} else {
			select {
			case buffer = <-p.buffers:
			case <-p.w.ctx.Done():
				return nil, context.Cause(p.w.ctx)
			}
		}
		// A blob exceeds packSize only if it was cut while the gateway asked for larger archives.
		if need := max(p.packSize, pack.HeaderSize+size+cost+pack.TableCost); cap(buffer) < need {
			var free func()
			buffer, free = allocate(need)
			p.frees = append(p.frees, free)
		}
		p.open = &openPack{cost: pack.TableCost}
		p.open.content, p.open.cipher = p.w.v.Key.Begin(buffer[:0], p.kind)
	}
	p.open.cost += cost
	return p.open, nil
}

func (p *packer) sendLocked() {
	o := p.open
	p.open = nil
	p.w.uploads.Go(func() { _ = p.w.check(p.upload(o)) })
}

func (p *packer) upload(o *openPack) error {
	o.sealing.Wait()
	if p.w.ctx.Err() != nil {
		return nil
	}
	record := pack.Record{Table: o.table.Append(nil)}
	content := o.cipher.Finish(o.content, record.Table)
	record.Pack = archive.NameOf(p.kind, content)
	p.w.v.rememberTable(record)
	if err := p.w.v.put(p.w.ctx, record.Pack, content); err != nil {
		return err
	}
	p.buffers <- content
	return p.w.stored(archive.Info{Name: record.Pack, Size: int64(len(content)), Stage: archive.Buffered, Local: true}, o.table, record)
}

// flush sends what is waiting. Nothing else may use the packer meanwhile.
func (p *packer) flush() error {
	g := p.group
	p.group = nil
	if err := p.addGroup(g); err != nil {
		return err
	}
	if p.open != nil {
		p.sendLocked()
	}
	return nil
}

// close frees the buffers. Nothing may use the packer meanwhile, or afterwards.
func (p *packer) close() {
	for _, free := range p.frees {
		free()
	}
	p.open, p.buffers, p.frees = nil, nil, nil
}
