package buffer

import (
	"errors"
	"time"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/kv"
)

// This file has the changes that devices and the passing of time make to the
// records of archives. Each is durable when it returns, and fires Changed.

// Want queues archives for a restore, behind those that are wanted already.
// It wakes gather.Restorer, which works through WantedArchives.
//
// The queue only makes a restore faster, since a read gathers what it lacks. So if the
// disk is too full to record it, Want does nothing and succeeds.
func (b *Buffer) Want(ids ...block.ArchiveID) error {
	err := b.updateArchives(func(a *Archive) {
		if a.Listed() && a.Want == 0 {
			b.meta.Seq++ // a change runs under b.write
			a.Want = b.meta.Seq
			a.Since = b.Now()
		}
	}, ids...)
	return unlessDiskFull(err)
}

func unlessDiskFull(err error) error {
	if errors.Is(err, kv.ErrNoRoom) {
		return nil
	}
	return err
}

// Unwant takes archives off the restore queue, which lets their files be evicted.
// It wakes callers that wait in Reserve, and gather.Restorer. Like Want it succeeds on a
// disk that is too full, and the wants then expire.
func (b *Buffer) Unwant(ids ...block.ArchiveID) error {
	return unlessDiskFull(b.updateArchives(func(a *Archive) { a.Want = 0 }, ids...))
}

// ExpireWants is Unwant for the archives that have been queued for age or longer.
func (b *Buffer) ExpireWants(age time.Duration) error {
	return b.changeOldArchives(WantedArchives, age, func(a *Archive) { a.Want = 0 })
}

// TrashArchives moves listed archives to the trash. It wakes the disperser and the
// depositor, which find them in UntoldArchives and tell the holders and the depot.
func (b *Buffer) TrashArchives(ids ...block.ArchiveID) error {
	b.mu.Lock()
	b.trashedAt = time.Now()
	b.mu.Unlock()
	return b.updateArchives(func(a *Archive) {
		if a.Listed() {
			a.Life = Trashed
			a.Since = b.Now()
		}
	}, ids...)
}

// TrashedWithin reports whether TrashArchives was called in the last so much time.
func (b *Buffer) TrashedWithin(age time.Duration) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return time.Since(b.trashedAt) < age
}

// TrashFragments gives up the fragments that were found age ago or earlier.
// It wakes the same loops as TrashArchives.
func (b *Buffer) TrashFragments(age time.Duration) error {
	now := b.Now()
	return b.changeOldArchives(Fragments, age, func(a *Archive) {
		if a.Fragment && a.Life == Live {
			a.Life = Trashed
			a.Since = now
		}
	})
}

// UntrashArchives brings back what was deleted from a vault, or from any if that is
// empty, within the last so much running time, or ever if that is 0. It wakes the
// disperser and the depositor, which have the blocks taken out of their trash too.
func (b *Buffer) UntrashArchives(vault archive.Vault, within time.Duration) (archives int, bytes int64, err error) {
	now := b.Now()
	return b.changeTrash(vault, Live, func(a *Archive) bool { return within == 0 || time.Duration(now-a.Since) <= within })
}

// PurgeArchives deletes for good the archives that have been in the trash for age
// or longer. It wakes callers that wait in Reserve.
func (b *Buffer) PurgeArchives(age time.Duration) error {
	return b.changeOldArchives(TrashedArchives, age, func(a *Archive) {
		if a.Life == Trashed {
			a.Life = Purged
		}
	})
}

// EmptyTrash is PurgeArchives for one vault, or for all if that is empty, and counts what
// it deletes. Holders that have yet to hear of a deletion are still told.
func (b *Buffer) EmptyTrash(vault archive.Vault, age time.Duration) (archives int, bytes int64, err error) {
	cutoff := b.Now() - Time(age)
	return b.changeTrash(vault, Purged, func(a *Archive) bool { return a.Since <= cutoff })
}

// changeTrash gives another life to the archives that were deleted from a vault and that
// pick chooses, and counts them.
func (b *Buffer) changeTrash(vault archive.Vault, life Life, pick func(*Archive) bool) (archives int, bytes int64, err error) {
	chosen := func(a *Archive) bool {
		deleted := a.Life == Trashed && !a.Fragment
		inVault := vault == "" || a.Label.Vault == vault
		return deleted && inVault && pick(a)
	}
	eachCounted := func(visit func(Archive) error) error {
		return b.EachArchiveIn(TrashedArchives, func(a Archive) error {
			if chosen(&a) {
				archives++
				bytes += a.Label.Size
			}
			return visit(a)
		})
	}
	err = b.changeEachArchive(eachCounted, func(a *Archive) {
		if chosen(a) {
			a.Life = life
		}
	})
	return archives, bytes, err
}

// changeOldArchives changes the archives at the head of a list whose Since lies age
// ago or earlier.
func (b *Buffer) changeOldArchives(list List, age time.Duration, change func(*Archive)) error {
	cutoff := b.Now() - Time(age)
	isOld := func(a Archive) bool { return a.Since <= cutoff }
	return b.changeEachArchive(headOf(b.EachArchiveIn, list, isOld), func(a *Archive) {
		if isOld(*a) { // the record may have changed since it was listed
			change(a)
		}
	})
}
