package tree

import (
	"cmp"
	"context"
	"slices"

	"github.com/porch-backup/porch/companion/pack"
)

// Change is how an entry differs between two snapshots.
type Change string

// The changes.
const (
	Added    Change = "added"
	Removed  Change = "removed"
	Modified Change = "modified" // in content
	Metadata Change = "metadata" // only in permissions, owner, time or attributes
)

// Diff reports the differences below two listings, in order of path, with the
// newer entry where there is one. It does not enter folders that are equal. An
// entry that changed its type is removed and added.
func Diff(ctx context.Context, from Loader, dir string, before, after []pack.Blob, report func(Change, string, *Entry) error) error {
	if slices.Equal(before, after) {
		return nil
	}
	if err := CheckDepth(dir); err != nil {
		return err
	}
	older := NewReader(from, before)
	newer := NewReader(from, after)
	for {
		a, errA := older.Peek(ctx)
		b, errB := newer.Peek(ctx)
		if err := cmp.Or(errA, errB, ctx.Err()); err != nil {
			return err
		}
		if a == nil && b == nil {
			return nil
		}
		var change Change
		e := b
		switch {
		case wasRemoved(a, b):
			change = Removed
			e = a
			b = &Entry{}
			older.next = nil
		case a == nil || b.Name < a.Name:
			change = Added
			a = &Entry{}
			newer.next = nil
		default:
			change = compare(a, b)
			older.next = nil
			newer.next = nil
		}
		var err error
		if change != "" {
			err = report(change, Join(dir, e.Name), e)
		}
		if err == nil && e.Type == Dir {
			err = Diff(ctx, from, Join(dir, e.Name), a.Content, b.Content, report)
		}
		if err != nil {
			return err
		}
	}
}

// wasRemoved reports whether a, the next older entry, has no counterpart, given
// b, the next newer one. Nil stands for the end of a listing.
func wasRemoved(a, b *Entry) bool {
	if a == nil || b == nil {
		return b == nil
	}
	changedType := a.Name == b.Name && a.Type != b.Type
	return a.Name < b.Name || changedType
}

func compare(a, b *Entry) Change {
	sameContent := slices.Equal(a.Content, b.Content) && a.Target == b.Target && a.Major == b.Major && a.Minor == b.Minor
	sameAccess := a.Mode == b.Mode && a.UID == b.UID && a.GID == b.GID
	sameTime := a.Type == Dir || a.Modified == b.Modified // a folder's time only echoes changes within it
	bothKnown := a.Is(AttributesKnown) && b.Is(AttributesKnown)
	sameHiding := !bothKnown || a.Flags&(Hidden|System) == b.Flags&(Hidden|System)
	switch {
	case a.Type != Dir && !sameContent:
		return Modified
	case !sameAccess || !sameTime || !sameHiding || !slices.Equal(a.Attributes, b.Attributes):
		return Metadata
	}
	return ""
}
