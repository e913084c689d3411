package coordinator

import (
	"context"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/kv"
)

// Store is where a coordinator keeps its circle: a few small values per home.
type Store interface {
	// Load visits every value.
	Load(ctx context.Context, visit func(key string, value []byte) error) error
	// Commit makes all the writes durable, or none.
	Commit(ctx context.Context, writes []Write) error
}

// Write sets a key, or with a nil value deletes it.
type Write struct {
	Key   string
	Value []byte
}

// OnBadger keeps the circle in one table of an embedded store.
func OnBadger(db *kv.DB, circle identity.Key) Store { return badgerStore{db, string(circle[:8])} }

type badgerStore struct {
	db     *kv.DB
	prefix string
}

const badgerTable kv.Table[[]byte] = 'C'

func (s badgerStore) Load(_ context.Context, visit func(string, []byte) error) error {
	return s.db.View(func(txn kv.Txn) error {
		return badgerTable.Scan(txn, []byte(s.prefix), nil, func(key, value []byte) error {
			return visit(string(key[len(s.prefix):]), value)
		})
	})
}

func (s badgerStore) Commit(_ context.Context, writes []Write) error {
	return s.db.Update(func(txn kv.Txn) (err error) {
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
}
