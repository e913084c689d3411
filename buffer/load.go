package buffer

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/fault"
	"github.com/porch-backup/porch/internal/kv"
	"github.com/porch-backup/porch/internal/wire"
)

// load makes the index agree with the files. The same steps mend the one file
// that a crash left unrecorded, and rebuild an index that is gone.
func (b *Buffer) load() error {
	b.write.Lock()
	defer b.write.Unlock()
	var archives, blocks block.Digest // of the files that the index knows
	err := b.EachArchive(func(a Archive) error {
		b.countArchiveLocked(a, +1)
		if a.Local() {
			archives.Toggle(block.ID{Archive: a.ID})
		}
		return nil
	})
	if err != nil {
		return err
	}
	err = b.EachBlock(block.ID{}, func(k Block) error {
		b.countBlockLocked(k, +1)
		if k.Local() {
			blocks.Toggle(k.ID)
		}
		return nil
	})
	if err != nil {
		return err
	}
	return errors.Join(b.loadArchivesLocked(archives), b.loadBlocksLocked(blocks), b.loadParts(), b.loadCopies())
}

func (b *Buffer) eachArchiveFile(visit func(block.ArchiveID) error) error {
	return filepath.WalkDir(b.path(archivesDir), func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		id, bad := block.ParseID(block.Shelf{}.String() + "-" + entry.Name())
		if bad == nil && b.archivePath(id.Archive) == path {
			return visit(id.Archive)
		}
		return nil
	})
}

func fileIsMissing(path string) bool {
	_, err := os.Lstat(path)
	return errors.Is(err, fs.ErrNotExist)
}

// loadArchivesLocked is given the digest of the files that the index knows. Toggling
// each file on the disk leaves it zero if the two agree, which is the usual case.
func (b *Buffer) loadArchivesLocked(known block.Digest) error {
	err := b.eachArchiveFile(func(id block.ArchiveID) error {
		known.Toggle(block.ID{Archive: id})
		return nil
	})
	if err != nil || known == (block.Digest{}) {
		return err
	}
	err = b.EachArchive(func(a Archive) error {
		if !a.Local() || !fileIsMissing(b.archivePath(a.ID)) {
			return nil
		}
		return b.changeArchivesLocked(nil, []block.ArchiveID{a.ID}, func(a *Archive) { a.Use = Absent })
	})
	if err != nil {
		return err
	}
	return b.eachArchiveFile(b.adoptArchiveLocked)
}

func (b *Buffer) adoptArchiveLocked(id block.ArchiveID) error {
	if a, _, err := b.Archive(id); err != nil || a.Local() {
		return err
	}
	path := b.archivePath(id)
	h, err := headerOf(path, func(f fault.Source) (archiveHeader, error) { return readArchiveHeader(f) })
	misnamed := err == nil && h.id != id
	if misnamed || errors.Is(err, wire.ErrDamaged) || b.isLoss(err) {
		b.log.Error().Str("file", path).Msg("an archive's header is damaged; leaving the file alone")
		return nil
	} else if err != nil {
		return fmt.Errorf("reading %s: %w", path, err)
	}
	return b.changeArchivesLocked(nil, []block.ArchiveID{id}, func(a *Archive) {
		a.Use = Outgoing
		if !a.exists() || a.Life == Purged {
			a.Label = h.label
			a.Life = Live
		}
	})
}

func (b *Buffer) loadBlocksLocked(known block.Digest) error {
	for id, err := range b.blocks.All() {
		if err != nil {
			return err
		}
		known.Toggle(id)
	}
	if known == (block.Digest{}) {
		return nil
	}
	err := b.EachBlock(block.ID{}, func(k Block) error {
		if !k.Local() || !fileIsMissing(b.blocks.Path(k.ID)) {
			return nil
		}
		return b.changeBlocksLocked(nil, []block.ID{k.ID}, func(k *Block) { k.Use = Absent })
	})
	if err != nil {
		return err
	}
	var ids []block.ID
	headers := map[block.ID]block.Header{}
	adopt := func() error {
		err := b.changeBlocksLocked(nil, ids, func(k *Block) {
			k.Describe(headers[k.ID])
			k.Use = Kept
		})
		ids = ids[:0]
		clear(headers)
		return err
	}
	for id, err := range b.blocks.All() {
		var h block.Header
		if err == nil {
			h, err = b.unknownBlock(id)
		}
		if err == nil && h.ID() == id {
			ids = append(ids, id)
			headers[id] = h
			if len(ids) == kv.Batch {
				err = adopt()
			}
		}
		if err != nil {
			return err
		}
	}
	return adopt()
}

// unknownBlock returns the header of a file that the index lacks. It removes
// the file if that is not the block it is named for; the content is left to the
// scrub.
func (b *Buffer) unknownBlock(id block.ID) (block.Header, error) {
	if k, err := b.Block(id); err != nil || k.Local() {
		return block.Header{}, err
	}
	h, err := headerOf(b.blocks.Path(id), func(f fault.Source) (block.Header, error) { return block.ReadHeader(f) })
	misnamed := err == nil && h.ID() != id
	if misnamed || b.isLoss(err) {
		err = errors.Join(err, b.blocks.Remove(id))
		b.log.Warn().Err(err).Stringer("block", id).Msg("removing a bad block")
		return block.Header{}, nil
	}
	return h, err
}

func headerOf[H any](path string, read func(fault.Source) (H, error)) (h H, err error) {
	f, err := os.Open(path)
	if err != nil {
		return h, err
	}
	defer f.Close()
	return read(fault.Reads(f))
}

func (b *Buffer) loadParts() error {
	entries, err := os.ReadDir(b.path(partsDir))
	for _, entry := range entries {
		if id, bad := block.ParseID(entry.Name()); bad == nil {
			if size := b.Arrived(id); size > 0 && b.cacheHasRoom(size) {
				b.leavePart(id, nil, size)
			} else {
				err = errors.Join(err, b.DropPart(id))
			}
		}
	}
	return err
}
