package buffer

import "github.com/porch-backup/porch/internal/block"

// UpdateArchives changes records, durably and in order. change sees only those
// that exist. It may take a file away, but cannot give one.
//
// Deprecated: use the method that names the change, such as TrashArchives.
func (b *Buffer) UpdateArchives(change func(*Archive), ids ...block.ArchiveID) error {
	return b.updateArchives(change, ids...)
}

// UpsertArchives is UpdateArchives for unknown ids too. Their records have no
// label, and come into being if change gives them one.
//
// Deprecated: use the method that names the change.
func (b *Buffer) UpsertArchives(change func(*Archive), ids ...block.ArchiveID) error {
	return b.upsertArchives(change, ids...)
}

// UpdateBlocks changes records, durably and in order. change also sees unknown
// blocks, as Block returns them. It may take a file away, but cannot give one.
//
// Deprecated: use the method that names the change, such as TrashBlocks.
func (b *Buffer) UpdateBlocks(change func(*Block), ids ...block.ID) error {
	return b.updateBlocks(change, ids...)
}

// ChangeEachArchive applies change to the records that each visits, a batch at
// a time. change is first tried on a copy, so it may have no other effect.
//
// Deprecated: use the method that names the change, such as PurgeArchives.
func (b *Buffer) ChangeEachArchive(each func(func(Archive) error) error, change func(*Archive)) error {
	return b.changeEachArchive(each, change)
}

// ChangeEachBlock is ChangeEachArchive for blocks.
//
// Deprecated: use the method that names the change, such as ReleaseShelf.
func (b *Buffer) ChangeEachBlock(each func(func(Block) error) error, change func(*Block)) error {
	return b.changeEachBlock(each, change)
}

// Hold makes a verified part a held block, in the pool of room, and returns
// once that is durable. change may adjust the record in the same step.
//
// Deprecated: use HoldLive or HoldReturned.
func (p *Part) Hold(room *Room, change func(*Block)) error { return p.hold(room, change) }
