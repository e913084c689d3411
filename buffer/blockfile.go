package buffer

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/fault"
	"github.com/porch-backup/porch/internal/oserr"
)

// Describe fills in what a block's header says of it.
func (k *Block) Describe(h block.Header) {
	if k.Label == nil {
		k.Label = &h.Label
	}
	k.Size = block.FileSize(h.Layout)
	k.Owner = ownerPrefix(h)
}

func ownerPrefix(h block.Header) uint64 { return binary.BigEndian.Uint64(h.Owner.Home[:]) }

// Fits reports whether a header can be that of the block on record. A header
// is consistent in itself even if a forger made it, with a home of their own.
func (k *Block) Fits(h block.Header) bool {
	if h.ID() != k.ID {
		return false
	}
	neverDescribed := k.Owner == 0
	sameAsRecorded := k.Owner == ownerPrefix(h) && k.Size == block.FileSize(h.Layout)
	return neverDescribed || sameAsRecorded
}

// hold makes a verified part a held block, in the pool of room, and returns
// once that is durable. change may adjust the record in the same step.
func (p *Part) hold(room *Room, change func(*Block)) error {
	if !p.verified {
		return errors.New("a block was to be held before it was verified")
	}
	b := p.buffer
	if err := fault.Sync(p.file); err != nil {
		// After a failed sync the kernel marks the pages clean, so a second one would
		// succeed without writing them. The part must not be resumed.
		p.Discard()
		return b.noteWrite(err)
	}
	b.write.Lock()
	defer b.write.Unlock()
	if err := b.blocks.Commit(p.file, p.id); err != nil {
		return err
	}
	p.file = nil
	return b.changeBlocksLocked(room, []block.ID{p.id}, func(k *Block) {
		k.Describe(p.header)
		if !k.Held() {
			k.Queried = b.Now()
		}
		k.Use = room.use
		change(k)
	})
}

// OpenBlock opens a local block, header and all.
func (b *Buffer) OpenBlock(k Block) (*File, error) {
	if !k.Local() {
		return nil, ErrNotLocal
	}
	f, err := os.Open(b.blocks.Path(k.ID))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, errors.Join(ErrNotLocal, b.CheckBlock(k.ID))
	} else if oserr.Damaged(err) {
		return nil, errors.Join(err, b.CheckBlock(k.ID))
	} else if err != nil {
		return nil, err
	}
	return &File{io.NewSectionReader(fault.Reads(f), 0, k.Size), f}, nil
}

// ReadBlock is OpenBlock for another home's read, which counts towards keeping the
// file cached.
func (b *Buffer) ReadBlock(k Block) (*File, error) {
	b.noteRead(cacheKey{cachedBlock, k.ID})
	return b.OpenBlock(k)
}

// CheckBlock reads a local block, and gives the file up if it is wrong. Unless
// a device has the block too, it is then missing, and gets rebuilt.
func (b *Buffer) CheckBlock(id block.ID) error {
	if err := b.verifyBlock(id); !b.isLoss(err) {
		return err
	}
	// The file may have been evicted or replaced meanwhile, so look again.
	b.write.Lock()
	defer b.write.Unlock()
	err := b.verifyBlock(id)
	if !b.isLoss(err) {
		return err
	}
	b.log.Warn().Err(err).Stringer("block", id).Msg("a held block on the gateway's disk is bad")
	return b.changeBlocksLocked(nil, []block.ID{id}, func(k *Block) { k.Use = Absent })
}

func (b *Buffer) verifyBlock(id block.ID) error {
	k, err := b.Block(id)
	if err != nil || !k.Local() {
		return err
	}
	f, err := os.Open(b.blocks.Path(id))
	if err != nil {
		return err
	}
	defer f.Close()
	h, err := block.Verify(fault.Reads(f), id)
	if err == nil && !k.Fits(h) {
		err = fmt.Errorf("%w: another home signed it", block.ErrBad)
	}
	return err
}
