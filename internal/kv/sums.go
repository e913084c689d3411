package kv

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"maps"

	"github.com/dgraph-io/badger/v4"

	"github.com/porch-backup/porch/internal/wire"
)

// sums has, for each table, the sum of its records' checksums. Badger takes a
// block that has rotted for the end of its file and says nothing, so records can
// vanish, or come back as they once were. Only these sums show that.
type sums map[byte]uint32

// sumTable has the sums of all the others, and is written with every change.
const sumTable Table[sums] = 0

// changes is the entry in the sums that counts the store's changes.
const changes = byte(sumTable)

func checksum(key, frame []byte) uint32 {
	sum := crc32.ChecksumIEEE(key)
	if len(frame) >= crc32.Size {
		sum ^= binary.BigEndian.Uint32(frame[len(frame)-crc32.Size:])
	}
	return sum
}

func (s sums) add(item *badger.Item) error {
	return item.Value(func(frame []byte) error {
		s[item.Key()[0]] += checksum(item.Key(), frame)
		if _, err := wire.Unframe(recordVersion, frame); errors.Is(err, wire.ErrDamaged) {
			return damageError{fmt.Errorf("reading record %q: %w", item.Key(), err)}
		}
		return nil
	})
}

// put writes a frame, or for nil deletes one, and keeps count.
func (txn Txn) put(key, frame []byte) error {
	old, err := txn.badger.Get(key)
	if err == nil {
		err = txn.removed.add(old)
	} else if errors.Is(err, badger.ErrKeyNotFound) {
		if frame == nil {
			return nil
		}
		err = nil
	}
	if err != nil {
		return err
	}
	*txn.size += len(key) + len(frame) + entryOverhead
	if frame == nil {
		return txn.badger.Delete(key)
	}
	txn.removed[key[0]] -= checksum(key, frame)
	return txn.badger.Set(key, frame)
}

// saveSums ends a transaction that changes something, and returns its number.
func (txn Txn) saveSums() (uint32, error) {
	all, _, err := sumTable.Get(txn, nil)
	if err != nil {
		return 0, err
	}
	next := sums{}
	maps.Copy(next, all)
	for table, sum := range txn.removed {
		next[table] -= sum
	}
	next[changes]++
	frame := wire.Frame(recordVersion, wire.Encode(next))
	*txn.size += len(frame) + entryOverhead
	return next[changes], txn.badger.Set(sumTable.key(nil), frame)
}

// Check reads the whole store, and is wire.ErrDamaged unless it has exactly the
// records that were written.
func (db *DB) Check() error { return db.check(nil) }

// Check is DB.Check for one table.
func (t Table[V]) Check(db *DB) error { return db.check(t.key(nil)) }

func (db *DB) check(prefix []byte) error {
	return db.View(func(txn Txn) error {
		want, _, err := sumTable.Get(txn, nil)
		got := sums{}
		it := txn.badger.NewIterator(badger.IteratorOptions{Prefix: prefix})
		defer it.Close()
		for it.Rewind(); err == nil && it.Valid(); it.Next() {
			err = got.add(it.Item())
		}
		for table := byte(1); err == nil && table != 0; table++ {
			wasRead := prefix == nil || prefix[0] == table
			if wasRead && got[table] != want[table] {
				err = damageError{fmt.Errorf("the store has lost records of table %q: %w", table, wire.ErrDamaged)}
			}
		}
		return err
	})
}

// Damaged returns a channel that closes once the store has proved to be damaged.
func (db *DB) Damaged() <-chan struct{} { return db.damaged }

// damageError marks damage to the store itself. A transaction may also return
// wire.ErrDamaged for some other file that it read.
type damageError struct{ error }

func (d damageError) Unwrap() error { return d.error }

// noteDamage closes Damaged if err shows damage, and returns err.
func (db *DB) noteDamage(err error) error {
	if errors.As(err, new(damageError)) {
		db.markDamaged()
	}
	return err
}
