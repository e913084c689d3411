package backup

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/porch-backup/porch/companion/index"
	"github.com/porch-backup/porch/companion/tree"
	"github.com/porch-backup/porch/companion/vault"
)

// What a backup cannot read, it carries forward from the last snapshot. Were it
// left out even once, no later backup would miss it, and retention would in time
// remove its last copy.

var errUnmounted = errors.New("a disk was mounted here at the last backup and is not now")

const dropAdvice = " (`porch backup --allow-empty` drops that)"

// markedStale returns the item's previous entry, under its present name.
func (it *item) markedStale() tree.Entry {
	e := *it.previous
	e.Name = it.info.Name
	if !e.Is(tree.Stale) {
		e.Flags |= tree.Stale
		e.AsOf = tree.TimeOf(it.source.lastSeen)
	}
	return e
}

// canCarry is false for an entry whose content the vault has lost, which would keep
// every later snapshot from being whole. While the gateway is still asking the other
// homes, nothing is known to be lost.
func canCarry(v *vault.Vault, e *tree.Entry) bool {
	return v != nil && e != nil && (v.Listing.Incomplete || v.Index.Health(e.Content) != index.Lost)
}

// repeated describes the problem of an entry that was carried forward.
func repeated(cause error, e *tree.Entry) error {
	if e.AsOf == (tree.Time{}) {
		return fmt.Errorf("%w; the snapshot repeats its last version", withoutPath(cause))
	}
	return fmt.Errorf("%w; the snapshot repeats it as it was on %s", withoutPath(cause), e.AsOf.Time().Local().Format(time.DateOnly))
}

// carryUnreadable reports what could not be read, and repeats its last version.
func (w *walker) carryUnreadable(ctx context.Context, it *item, cause error) error {
	wasDisk := w.wasDisk(ctx, it.previous)
	if wasDisk && isVanished(cause) {
		cause = errUnmounted
	}
	givenUp := w.AllowEmpty && it.within != "" && it.previous != nil && it.previous.Is(tree.MountPoint)
	if isVanished(cause) || givenUp || !canCarry(w.vault, it.previous) {
		w.problem(it.path, cause)
		if it.info.Type == tree.Dir && !isVanished(cause) {
			return w.emit(it)
		}
		return nil
	}
	e := it.markedStale()
	problem := repeated(cause, &e)
	if wasDisk && it.within != "" {
		problem = fmt.Errorf("%w%s", problem, dropAdvice)
	}
	w.problem(it.path, problem)
	return w.carry(ctx, it, e)
}

// carry emits e in the item's place and, for a folder, all that was in it and is
// not excluded by now.
func (w *walker) carry(ctx context.Context, it *item, e tree.Entry) error {
	w.carried++
	it.carried = true
	it.info.Entry = e
	it.info.Length = e.Size()
	if e.Type != tree.Dir {
		return w.emit(it)
	}
	it.step = enter
	if err := w.emit(it); err != nil {
		return err
	}
	old := oldListing{tree.NewReader(w.vault, e.Content)}
	if tree.CheckDepth(tree.Join(it.source.Name, it.within)) != nil {
		old = oldListing{}
	}
	_, err := old.advance(ctx, "", func(inner *tree.Entry) error { return w.carryAbsent(ctx, it.absentChild(inner)) })
	if err != nil {
		return err
	}
	return w.emit(&item{step: leave})
}

// absentChild returns the item for an entry that only the last snapshot has.
func (it *item) absentChild(e *tree.Entry) *item {
	child := it.child(e.Name)
	child.info.Name = e.Name
	child.previous = e
	return child
}

func (w *walker) carryAbsent(ctx context.Context, it *item) error {
	if w.isLeftOut(it, it.previous.Type == tree.Dir) {
		return nil
	}
	if !canCarry(w.vault, it.previous) {
		w.problem(it.path, errors.New("it cannot be read now, and the vault has lost its last version"))
		return nil
	}
	return w.carry(ctx, it, it.markedStale())
}

// visitAbsent handles an entry of the last snapshot whose name is gone from its
// folder. As a rule it was deleted.
func (w *walker) visitAbsent(ctx context.Context, l *listing, e *tree.Entry) error {
	it := l.absentChild(e)
	_, hasStub := slices.BinarySearch(l.names, "."+e.Name+iCloudSuffix)
	switch {
	case l.keepAbsent:
		return w.carryAbsent(ctx, it)
	case hasStub:
		w.findings.cloudKept++
		return w.carryAbsent(ctx, it)
	case w.wasDisk(ctx, e) && !w.isLeftOut(it, true):
		// Desktops remove the mount point along with its disk.
		return w.carryUnreadable(ctx, it, errUnmounted)
	}
	return nil
}

// wasDisk reports whether an entry is of a disk with files on it, to be missed if it
// is away.
func (w *walker) wasDisk(ctx context.Context, e *tree.Entry) bool {
	if w.AllowEmpty || w.vault == nil || e == nil || !e.Is(tree.MountPoint) || len(e.Content) == 0 {
		return false
	}
	// Version 0.1.0 backed up `porch mount` like any disk.
	if e.Mode == 0o555 {
		latest, _ := tree.Find(ctx, w.vault, e.Content, "latest")
		return latest == nil || latest.Type != tree.Symlink
	}
	return true
}

// staysInCloud reports whether the item is a placeholder that is not to be downloaded.
func (w *walker) staysInCloud(it *item) bool {
	cloudOnly := it.info.CloudOnly || (w.isPlaceholder != nil && w.isPlaceholder(it.path))
	return cloudOnly && (!w.DownloadCloud || w.hasCurrentCopy(it))
}

// hasCurrentCopy reports whether the last snapshot has the version of a file that is
// in the cloud. A placeholder shows that version's size and time.
func (w *walker) hasCurrentCopy(it *item) bool {
	e := it.previous
	if !canCarry(w.vault, e) || e.Type != tree.File || e.Is(tree.Unsettled) {
		return false
	}
	return e.Size() == it.info.Length && e.Modified == it.info.Modified
}

// carryPlaceholder keeps what was backed up before the content moved to the cloud.
func (w *walker) carryPlaceholder(ctx context.Context, it *item) error {
	w.findings.cloudOnly++
	if !canCarry(w.vault, it.previous) {
		return nil
	}
	w.findings.cloudKept++
	e := it.markedStale()
	if w.hasCurrentCopy(it) {
		e.Flags &^= tree.Stale
		e.AsOf = tree.Time{}
	}
	return w.carry(ctx, it, e)
}

// Before macOS 14, iCloud replaces the file NAME with a small one called .NAME.icloud.
const iCloudSuffix = ".icloud"

func isICloudStub(name string) bool {
	return len(name) > len("."+iCloudSuffix) && name[0] == '.' && strings.HasSuffix(name, iCloudSuffix)
}
