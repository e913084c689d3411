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
	} else if err := CheckDepth(dir); err != nil {
		return err
	}
	older, newer := NewReader(from, before), NewReader(from, after)
	for {
		a, errA := older.Peek(ctx)
		b, errB := newer.Peek(ctx)
		if err := cmp.Or(errA, errB, ctx.Err()); err != nil || a == nil && b == nil {
			return err
		}
		var change Change
		switch {
		case b == nil || a != nil && (a.Name < b.Name || a.Name == b.Name && a.Type != b.Type):
			change, b, older.next = Removed, &Entry{}, nil
		case a == nil || b.Name < a.Name:
			change, a, newer.next = Added, &Entry{}, nil
		default:
			change, older.next, newer.next = compare(a, b), nil, nil
		}
		e := b
		if change == Removed {
			e = a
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

func compare(a, b *Entry) Change {
	switch {
	case a.Type != Dir && (!slices.Equal(a.Content, b.Content) || a.Target != b.Target || a.Major != b.Major || a.Minor != b.Minor):
		return Modified
	case a.Mode != b.Mode || a.UID != b.UID || a.GID != b.GID || !slices.Equal(a.Attributes, b.Attributes),
		a.Type != Dir && a.Modified != b.Modified: // a folder's time only echoes changes within it
		return Metadata
	}
	return ""
}
