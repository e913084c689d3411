package buffer

import (
	"bytes"
	"errors"
	"os"
	"slices"
	"time"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/kv"
	"github.com/porch-backup/porch/internal/wire"
)

func vaultKey(vault archive.Vault) []byte { return append([]byte(vault), 0) }

func nameKey(vault archive.Vault, name archive.Name) []byte {
	return append(append(vaultKey(vault), byte(name.Kind)), name.Hash[:]...)
}

func getArchive(txn kv.Txn, id block.ArchiveID) (a Archive, err error) {
	key, found, err := archiveIDTable.Get(txn, id[:])
	if found {
		a, _, err = archiveTable.Get(txn, key)
	}
	a.ID = id
	return a, err
}

// Archive returns a record, and whether there is one.
func (b *Buffer) Archive(id block.ArchiveID) (a Archive, found bool, err error) {
	err = b.index.View(func(txn kv.Txn) error {
		a, err = getArchive(txn, id)
		return err
	})
	return a, a.exists(), err
}

// EachArchive visits every record. The visitor may change the buffer.
func (b *Buffer) EachArchive(visit func(Archive) error) error {
	return pageOf(archiveTable, nil, valueAsRecord).each(b.index, nil, visit)
}

// EachInVault visits a vault's records whose names sort after a name.
func (b *Buffer) EachInVault(vault archive.Vault, after archive.Name, visit func(Archive) error) error {
	if err := pageOf(archiveTable, vaultKey(vault), valueAsRecord).each(b.index, nameKey(vault, after), visit); err != nil {
		return err
	}
	// However many pages are read, checking takes a twentieth of the time at most.
	b.mu.Lock()
	due := !time.Now().Before(b.checkAfter)
	b.mu.Unlock()
	if !due {
		return nil
	}
	return b.CheckCatalogue()
}

// CheckCatalogue fails if the index has lost records of archives. A listing that
// lacked a snapshot would have its data pruned.
func (b *Buffer) CheckCatalogue() error {
	began := time.Now()
	if err := archiveTable.Check(b.index); err != nil {
		return err
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.checkAfter = began.Add(20 * time.Since(began))
	return nil
}

// EachArchiveAfter visits the records in the order of their ids, from above one.
func (b *Buffer) EachArchiveAfter(id block.ArchiveID, visit func(Archive) error) error {
	return pageOf(archiveIDTable, nil, func(txn kv.Txn, _, key []byte) (Archive, error) {
		a, _, err := archiveTable.Get(txn, key)
		return a, err
	}).each(b.index, id[:], visit)
}

// EachArchiveIn visits the records in a list, in its order.
func (b *Buffer) EachArchiveIn(list List, visit func(Archive) error) error {
	return eachListed(b, list, archiveTable, visit)
}

// updateArchives changes records, durably and in order. change sees only those
// that exist. It may take a file away, but cannot give one.
func (b *Buffer) updateArchives(change func(*Archive), ids ...block.ArchiveID) error {
	return b.upsertArchives(func(a *Archive) {
		if a.exists() {
			change(a)
		}
	}, ids...)
}

// upsertArchives is updateArchives for unknown ids too. Their records have no
// label, and come into being if change gives them one.
func (b *Buffer) upsertArchives(change func(*Archive), ids ...block.ArchiveID) error {
	for batch := range slices.Chunk(ids, kv.Batch) {
		b.write.Lock()
		err := b.changeArchivesLocked(nil, batch, func(a *Archive) {
			wasLocal := a.Local()
			change(a)
			if !wasLocal {
				a.Use = Absent
			}
		})
		b.write.Unlock()
		if err != nil {
			return err
		}
	}
	return nil
}

// changeArchivesLocked is the one place where an archive's record changes.
func (b *Buffer) changeArchivesLocked(room *Room, ids []block.ArchiveID, change func(*Archive)) error {
	b.mu.Lock()
	forecast := b.space
	b.mu.Unlock()
	return commitLocked(b, room, b.countArchiveLocked, func(txn kv.Txn) (edits []edit[Archive], err error) {
		for _, id := range ids {
			before, err := getArchive(txn, id)
			if err != nil {
				return nil, err
			}
			after := before.clone()
			change(&after)
			after.normalize(before.Use == Pinned || forecast.canPin(after.fileSize()))
			neverExists := !before.exists() && !after.exists()
			if neverExists || bytes.Equal(wire.Encode(before), wire.Encode(after)) {
				continue
			}
			forecast.used[before.Use] -= before.fileSize()
			forecast.used[after.Use] += after.fileSize()
			if err := b.storeArchive(txn, before, after); err != nil {
				return nil, err
			}
			edits = append(edits, edit[Archive]{before, after})
		}
		return edits, nil
	})
}

// storeArchive removes a file before its record says so. After a crash between
// the two, Open finds the file gone; the other way round it would find a file
// that nobody deleted.
func (b *Buffer) storeArchive(txn kv.Txn, before, after Archive) error {
	label := after.Label
	key := nameKey(label.Vault, label.Name)
	if before.Local() && !after.Local() {
		if err := os.Remove(b.archivePath(before.ID)); !b.isGone(err) {
			return err
		}
	}
	var err error
	if after.Life == Purged && before.Life != Purged {
		err = syncRemoval(b.archivePath(before.ID))
	}
	if before.Use == Outgoing && after.Use != Outgoing {
		err = errors.Join(err, descriptorTable.Delete(txn, after.ID[:]))
	}
	switch {
	case !after.exists():
		return errors.Join(err, updateLists(txn, key, before.listEntries(), nil), archiveTable.Delete(txn, key), archiveIDTable.Delete(txn, after.ID[:]))
	case !before.exists():
		err = errors.Join(err, archiveIDTable.Set(txn, after.ID[:], key))
	}
	return errors.Join(err, updateLists(txn, key, before.listEntries(), after.listEntries()), archiveTable.Set(txn, key, after))
}

// Descriptor returns what SaveDescriptor saved for an archive and a group.
func (b *Buffer) Descriptor(id block.ArchiveID, group block.GroupID) (block.Descriptor, bool, error) {
	raw, found, err := descriptorTable.Load(b.index, id[:])
	if !found {
		return block.Descriptor{}, false, err
	}
	h, bad := block.ReadHeader(bytes.NewReader(raw))
	return h.Descriptor, bad == nil && h.Group == group, nil
}

// SaveDescriptor spares an outgoing archive a second pass of the coder.
func (b *Buffer) SaveDescriptor(d block.Descriptor) error {
	return b.index.Update(func(txn kv.Txn) error {
		if a, err := getArchive(txn, d.Archive); err != nil || a.Use != Outgoing {
			return err
		}
		return descriptorTable.Set(txn, d.Archive[:], block.Header{Descriptor: d}.Bytes())
	})
}
