package coordinator

import (
	"context"
	"slices"
	"sync"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/kv"
	"github.com/porch-backup/porch/internal/wake"
)

// OnBadger keeps the circle in one table of an embedded store.
func OnBadger(db *kv.DB, circle identity.Key) Store {
	return &badgerStore{db: db, prefix: string(circle[:8])}
}

// badgerStore has its database to itself, so its revisions live in memory.
type badgerStore struct {
	db        *kv.DB
	prefix    string
	committed wake.Signal

	mu       sync.Mutex
	revision Revision
	recent   [][]Write // the commits up to revision
}

const badgerTable kv.Table[[]byte] = 'C'

// recentCommits is how many a store remembers, to find conflicts and feed watches.
const recentCommits = 64

func (s *badgerStore) Load(_ context.Context, visit func(string, []byte) error) (Revision, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.revision, s.db.View(func(txn kv.Txn) error {
		return badgerTable.Scan(txn, []byte(s.prefix), nil, func(key, value []byte) error {
			return visit(string(key[len(s.prefix):]), value)
		})
	})
}

// sinceLocked returns the commits after a revision, if they are remembered.
func (s *badgerStore) sinceLocked(after Revision) ([][]Write, bool) {
	if first := Revision(len(s.recent)) - (s.revision - after); first >= 0 && after <= s.revision {
		return slices.Clone(s.recent[first:]), true
	}
	return nil, false
}

func (s *badgerStore) Commit(_ context.Context, seen Revision, writes []Write) (Revision, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	since, known := s.sinceLocked(seen)
	if !known || slices.ContainsFunc(slices.Concat(since...), func(other Write) bool {
		return slices.ContainsFunc(writes, func(w Write) bool { return w.Key == other.Key })
	}) {
		return seen, ErrConflict
	}
	writes = slices.DeleteFunc(slices.Clone(writes), func(w Write) bool { return w.Guard })
	err := s.db.Update(func(txn kv.Txn) (err error) {
		for _, w := range writes {
			if w.Value == nil {
				err = badgerTable.Delete(txn, []byte(s.prefix+w.Key))
			} else {
				err = badgerTable.Set(txn, []byte(s.prefix+w.Key), w.Value)
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil || len(writes) == 0 {
		return seen, err
	}
	s.revision++
	s.recent = append(s.recent[max(0, len(s.recent)-recentCommits+1):], writes)
	s.committed.Fire()
	return s.revision, nil
}

func (s *badgerStore) Watch(ctx context.Context, after Revision, visit func(Revision, []Write) error) error {
	for {
		committed := s.committed.Next()
		s.mu.Lock()
		commits, known := s.sinceLocked(after)
		s.mu.Unlock()
		if !known {
			return ErrBehind
		}
		for _, writes := range commits {
			after++
			if err := visit(after, writes); err != nil {
				return err
			}
		}
		select {
		case <-committed:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}
