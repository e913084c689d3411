package kv

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/dgraph-io/badger/v4"

	"github.com/porch-backup/porch/internal/wire"
)

// Table is the records of one type, named by the first byte of their keys, which is not 0.
type Table[V any] byte

const recordVersion = 1

func (t Table[V]) key(key []byte) []byte { return append([]byte{byte(t)}, key...) }

func (t Table[V]) decode(item *badger.Item) (record V, err error) {
	err = item.Value(func(frame []byte) error {
		body, err := wire.Unframe(recordVersion, frame)
		if err == nil {
			record, err = wire.Decode[V](body)
		}
		return err
	})
	if err != nil {
		err = fmt.Errorf("reading record %q: %w", item.Key(), err)
	}
	if errors.Is(err, wire.ErrDamaged) {
		err = damageError{err}
	}
	return record, err
}

// Get returns a record, and whether there is one.
func (t Table[V]) Get(txn Txn, key []byte) (record V, found bool, err error) {
	item, err := txn.badger.Get(t.key(key))
	if errors.Is(err, badger.ErrKeyNotFound) {
		return record, false, nil
	} else if err != nil {
		return record, false, err
	}
	record, err = t.decode(item)
	return record, err == nil, err
}

// Set writes a record.
func (t Table[V]) Set(txn Txn, key []byte, record V) error {
	frame := wire.Frame(recordVersion, wire.Encode(record))
	if len(frame) > maxValue {
		return fmt.Errorf("a record of %d bytes is over the store's limit of %d", len(frame), maxValue)
	}
	return txn.put(t.key(key), frame)
}

// Delete removes a record, if there is one.
func (t Table[V]) Delete(txn Txn, key []byte) error { return txn.put(t.key(key), nil) }

// ErrStop ends a Scan early, without an error.
var ErrStop = errors.New("stop")

// Scan visits, in order, the records whose keys begin with prefix and lie above
// after. The key is valid only during the visit.
func (t Table[V]) Scan(txn Txn, prefix, after []byte, visit func(key []byte, record V) error) error {
	it := txn.badger.NewIterator(badger.IteratorOptions{Prefix: t.key(prefix)})
	defer it.Close()
	from := prefix
	if after != nil && bytes.Compare(after, prefix) >= 0 {
		from = append(bytes.Clone(after), 0)
	}
	for it.Seek(t.key(from)); it.Valid(); it.Next() {
		record, err := t.decode(it.Item())
		if err == nil {
			err = visit(it.Item().Key()[1:], record)
		}
		if errors.Is(err, ErrStop) {
			return nil
		} else if err != nil {
			return err
		}
	}
	return nil
}

// Load is Get in a transaction of its own.
func (t Table[V]) Load(db *DB, key []byte) (record V, found bool, err error) {
	err = db.View(func(txn Txn) error {
		record, found, err = t.Get(txn, key)
		return err
	})
	return record, found, err
}

// Store is Set in a transaction of its own.
func (t Table[V]) Store(db *DB, key []byte, record V) error {
	return db.Update(func(txn Txn) error { return t.Set(txn, key, record) })
}
