package buffer

import (
	"encoding/binary"
	"errors"
	"slices"

	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/kv"
)

func newsKey(shelf block.Shelf, seq uint64) []byte {
	return binary.BigEndian.AppendUint64(shelf.Append(nil), seq)
}

func getBlock(txn kv.Txn, id block.ID) (Block, error) {
	k, _, err := blockTable.Get(txn, id.Append(nil))
	k.ID = id
	return k, err
}

// Block returns a record. That of an unknown block is empty but for its id.
func (b *Buffer) Block(id block.ID) (k Block, err error) {
	err = b.index.View(func(txn kv.Txn) error {
		k, err = getBlock(txn, id)
		return err
	})
	return k, err
}

// EachBlock visits, in order, the records whose ids lie above after. The
// visitor may change the buffer.
func (b *Buffer) EachBlock(after block.ID, visit func(Block) error) error {
	return pageOf(blockTable, nil, valueAsRecord).each(b.index, after.Append(nil), visit)
}

// EachOnShelf visits the records of one shelf.
func (b *Buffer) EachOnShelf(shelf block.Shelf, visit func(Block) error) error {
	return pageOf(blockTable, shelf.Append(nil), valueAsRecord).each(b.index, nil, visit)
}

// EachBlockIn visits the records in a list, in its order.
func (b *Buffer) EachBlockIn(list List, visit func(Block) error) error {
	return eachListed(b, list, blockTable, visit)
}

// News returns up to limit records of a shelf that changed after seq, in the
// order of their changes. When there are none it reads no disk.
func (b *Buffer) News(shelf block.Shelf, seq uint64, limit int) (page []Block, err error) {
	if b.Shelf(shelf).Seq <= seq {
		return nil, nil
	}
	err = b.index.View(func(txn kv.Txn) error {
		page, _, err = pageOf(newsTable, shelf.Append(nil), func(txn kv.Txn, _ []byte, id block.ArchiveID) (Block, error) {
			return getBlock(txn, block.ID{Shelf: shelf, Archive: id})
		})(txn, newsKey(shelf, seq), limit)
		return err
	})
	return page, err
}

// updateBlocks changes records, durably and in order. change also sees unknown
// blocks, as Block returns them. It may take a file away, but cannot give one.
func (b *Buffer) updateBlocks(change func(*Block), ids ...block.ID) error {
	for batch := range slices.Chunk(ids, kv.Batch) {
		b.write.Lock()
		err := b.changeBlocksLocked(nil, batch, func(k *Block) {
			wasLocal := k.Local()
			change(k)
			if !wasLocal {
				k.Use = Absent
			}
		})
		b.write.Unlock()
		if err != nil {
			return err
		}
	}
	return nil
}

// changeBlocksLocked is the one place where a block's record changes.
func (b *Buffer) changeBlocksLocked(room *Room, ids []block.ID, change func(*Block)) error {
	return commitLocked(b, room, b.countBlockLocked, func(txn kv.Txn) (edits []edit[Block], err error) {
		for _, id := range ids {
			before, err := getBlock(txn, id)
			if err != nil {
				return nil, err
			}
			after := before
			change(&after)
			// change may have brought a file that normalize then finds needless.
			fileAfterChange := after.Local()
			after.normalize(before, b.Now())
			unchanged := before == after && !fileAfterChange
			neverExists := !before.exists() && !after.exists()
			if unchanged || neverExists {
				continue
			}
			hasFile := before.Local() || fileAfterChange
			if hasFile && !after.Local() {
				if err := b.blocks.Remove(id); !b.isGone(err) { // before the record: see storeArchive
					return nil, err
				}
			}
			if after.Life == Purged && before.Life != Purged {
				if err := syncRemoval(b.blocks.Path(id)); err != nil {
					return nil, err
				}
			}
			if before == after {
				continue
			}
			if err := b.storeBlockLocked(txn, before, &after); err != nil {
				return nil, err
			}
			edits = append(edits, edit[Block]{before, after})
		}
		return edits, nil
	})
}

func (b *Buffer) storeBlockLocked(txn kv.Txn, before Block, after *Block) error {
	key := after.ID.Append(nil)
	shelf := after.ID.Shelf
	var err error
	if before.news() != after.news() {
		after.Seq = 0
		if before.Seq != 0 {
			err = newsTable.Delete(txn, newsKey(shelf, before.Seq))
		}
		if after.news().exists {
			b.meta.Seq++
			after.Seq = b.meta.Seq
			err = errors.Join(err, newsTable.Set(txn, newsKey(shelf, after.Seq), after.ID.Archive))
		}
	}
	err = errors.Join(err, updateLists(txn, key, before.listEntries(), after.listEntries()))
	if after.exists() {
		return errors.Join(err, blockTable.Set(txn, key, *after))
	}
	return errors.Join(err, blockTable.Delete(txn, key))
}
