// Package vaulttest is an in-memory gateway for tests of the device, with the
// faults that a real one can have.
package vaulttest

import (
	"context"
	"errors"
	"slices"
	"sync"
	"testing"

	"github.com/porch-backup/porch/companion/pack"
	"github.com/porch-backup/porch/companion/vault"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/wire"
)

// ErrKilled is what a store answers after its caller is deemed dead.
var ErrKilled = errors.New("killed")

// Archive is an archive in the store.
type Archive struct {
	archive.Info
	Content []byte
	Deleted bool
	Wanted  bool
	Visits  int // how often Done was said of it
	Read    int // bytes
	intact  []byte
}

// Rot flips a bit of the gateway's copy.
func (a *Archive) Rot(offset int) {
	a.intact, a.Content = a.Content, slices.Clone(a.Content)
	a.Content[offset] ^= 2
}

// Store implements vault.Store. Set its fields only while nothing uses it.
type Store struct {
	ArchiveSize int
	Incomplete  bool
	Circle      bool
	// Before runs ahead of every call, and can fail it.
	Before func(call string, name archive.Name) error

	mu       sync.Mutex
	archives []*Archive
}

// New returns a store that asks for archives as small as a gateway ever does.
func New() *Store { return &Store{ArchiveSize: 256 << 10} }

// Open opens the vault in the store under a fixed key and loads its index.
func (s *Store) Open(t testing.TB, cacheDir string) *vault.Vault {
	t.Helper()
	v, err := vault.Open(t.Context(), s, pack.Key{1}, cacheDir)
	if err == nil {
		err = v.LoadIndex(t.Context())
	}
	if err != nil {
		t.Fatal(err)
	}
	return v
}

// KillAfter lets n more calls through, and fails all that follow.
func (s *Store) KillAfter(n int) {
	s.Before = func(string, archive.Name) error {
		s.mu.Lock()
		defer s.mu.Unlock()
		if n--; n < 0 {
			return ErrKilled
		}
		return nil
	}
}

// Live returns the archives of some kinds that are not deleted, or all of them.
func (s *Store) Live(kinds ...archive.Kind) []*Archive {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(s.archives), func(a *Archive) bool {
		return a.Deleted || len(kinds) > 0 && !slices.Contains(kinds, a.Name.Kind)
	})
}

// Size adds up the live archives of some kinds, or all of them.
func (s *Store) Size(kinds ...archive.Kind) (size int64) {
	for _, a := range s.Live(kinds...) {
		size += a.Size
	}
	return size
}

// Undelete brings back the archives in the trash for which pick returns true.
func (s *Store) Undelete(pick func(archive.Name) bool) {
	for _, a := range s.archives {
		a.Deleted = a.Deleted && !pick(a.Name)
	}
}

// Clone returns a store with the same archives and a life of its own.
func (s *Store) Clone() *Store {
	clone := &Store{ArchiveSize: s.ArchiveSize, Circle: s.Circle}
	for _, a := range s.archives {
		clone.archives = append(clone.archives, new(*a))
	}
	return clone
}

func (s *Store) do(ctx context.Context, call string, name archive.Name, work func(*Archive) error) error {
	if s.Before != nil {
		if err := s.Before(call, name); err != nil {
			return err
		}
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if i := slices.IndexFunc(s.archives, func(a *Archive) bool { return a.Name == name }); i >= 0 {
		return work(s.archives[i])
	}
	return work(&Archive{Deleted: true})
}

// List implements vault.Store.
func (s *Store) List(ctx context.Context) (vault.Listing, error) {
	listing := vault.Listing{ArchiveSize: s.ArchiveSize, Incomplete: s.Incomplete, Circle: s.Circle}
	err := s.do(ctx, "list", archive.Name{}, func(*Archive) error {
		for _, a := range s.archives {
			if !a.Deleted {
				listing.Archives = append(listing.Archives, a.Info)
			}
		}
		return nil
	})
	return listing, err
}

// Put implements vault.Store.
func (s *Store) Put(ctx context.Context, name archive.Name, content []byte) error {
	return s.do(ctx, "put", name, func(a *Archive) error {
		switch {
		case archive.NameOf(name.Kind, content) != name:
			return wire.Invalid
		case len(content) > 4*s.ArchiveSize:
			return wire.TooLarge
		case a.Content == nil:
			s.archives = append(s.archives, a)
			a.Number = uint64(len(s.archives))
		}
		a.Info = archive.Info{Name: name, Size: int64(len(content)), Number: a.Number, Stage: archive.Buffered, Local: name.Kind.IsMetadata()}
		a.Content, a.Deleted = slices.Clone(content), false
		return nil
	})
}

// Read implements vault.Store.
func (s *Store) Read(ctx context.Context, name archive.Name, offset int64, p []byte) error {
	return s.do(ctx, "read", name, func(a *Archive) error {
		switch {
		case a.Deleted || a.Stage == archive.Unreachable:
			return wire.NotFound
		case offset+int64(len(p)) > a.Size:
			return pack.ErrDamaged
		}
		a.Read += copy(p, a.Content[offset:])
		return nil
	})
}

// Recheck implements vault.Store.
func (s *Store) Recheck(ctx context.Context, name archive.Name) error {
	return s.do(ctx, "recheck", name, func(a *Archive) error {
		if a.intact != nil {
			a.Content, a.Deleted = a.intact, a.Stage < archive.Offsite
		}
		return nil
	})
}

// Delete implements vault.Store.
func (s *Store) Delete(ctx context.Context, names ...archive.Name) error {
	for _, name := range names {
		if err := s.do(ctx, "delete", name, func(a *Archive) error { a.Deleted = true; return nil }); err != nil {
			return err
		}
	}
	return nil
}

// Want implements vault.Store.
func (s *Store) Want(ctx context.Context, names []archive.Name) error {
	return s.do(ctx, "want", archive.Name{}, func(*Archive) error {
		for _, a := range s.archives {
			a.Wanted = a.Wanted || slices.Contains(names, a.Name)
		}
		return nil
	})
}

// Done implements vault.Store.
func (s *Store) Done(ctx context.Context, name archive.Name) error {
	return s.do(ctx, "done", name, func(a *Archive) error {
		a.Wanted = false
		a.Visits++
		return nil
	})
}
