package buffer

import (
	"bytes"

	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/kv"
	"github.com/porch-backup/porch/internal/wire"
)

// changeEachArchive applies change to the records that each visits, a batch at
// a time. change is first tried on a copy, so it may have no other effect.
func (b *Buffer) changeEachArchive(each func(func(Archive) error) error, change func(*Archive)) error {
	return inBatches(each, func(a Archive) (block.ArchiveID, bool) {
		trial := a.clone()
		change(&trial)
		return a.ID, !bytes.Equal(wire.Encode(trial), wire.Encode(a))
	}, func(ids []block.ArchiveID) error { return b.updateArchives(change, ids...) })
}

// changeEachBlock is changeEachArchive for blocks.
func (b *Buffer) changeEachBlock(each func(func(Block) error) error, change func(*Block)) error {
	return inBatches(each, func(k Block) (block.ID, bool) {
		trial := k
		change(&trial)
		return k.ID, trial != k
	}, func(ids []block.ID) error { return b.updateBlocks(change, ids...) })
}

func inBatches[R, ID any](each func(func(R) error) error, pick func(R) (ID, bool), apply func([]ID) error) error {
	var ids []ID
	err := each(func(record R) error {
		if id, picked := pick(record); picked {
			ids = append(ids, id)
		}
		if len(ids) < kv.Batch {
			return nil
		}
		err := apply(ids)
		ids = ids[:0]
		return err
	})
	if err != nil {
		return err
	}
	return apply(ids)
}
