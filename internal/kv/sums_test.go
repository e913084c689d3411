package kv

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/dgraph-io/badger/v4"

	"github.com/porch-backup/porch/internal/wire"
)

const others Table[int] = 'o'

func TestSumsFollowEveryKindOfChange(t *testing.T) {
	t.Parallel()
	db := open(t, t.TempDir())
	defer db.Close()
	must(t, errors.Join(fill(db, 0, 10), others.Store(db, []byte("a"), 1), others.Store(db, []byte("a"), 2)))
	must(t, db.Update(func(txn Txn) error {
		b, c := []byte("b"), []byte("c")
		return errors.Join(others.Set(txn, b, 1), others.Set(txn, b, 2), others.Set(txn, c, 1), others.Delete(txn, c), others.Delete(txn, []byte("d")))
	}))
	undone := errors.New("undone")
	if err := db.Update(func(txn Txn) error { return errors.Join(others.Delete(txn, []byte("a")), undone) }); !errors.Is(err, undone) {
		t.Fatal(err)
	}
	must(t, errors.Join(db.Check(), others.Check(db), records.Check(db)))
}

func TestATableThatRotsWhileOpenIsNoticed(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	db := open(t, dir)
	must(t, errors.Join(fill(db, 0, 500), db.Close()))
	db = open(t, dir)
	defer db.Close()
	f, err := os.OpenFile(filepath.Join(dir, "000001.sst"), os.O_WRONLY, 0)
	must(t, err)
	_, err = f.WriteAt([]byte("rot"), 50_000)
	must(t, errors.Join(err, f.Close()))

	seen := 0
	must(t, db.View(func(txn Txn) error {
		return records.Scan(txn, nil, nil, func(_, _ []byte) error { seen++; return nil })
	}))
	if seen == 500 {
		t.Fatal("the rot hid no record, so this shows nothing")
	}
	if err := records.Check(db); !errors.Is(err, wire.ErrDamaged) {
		t.Errorf("with %d of 500 records, the check says %v", seen, err)
	}
	select {
	case <-db.Damaged():
	default:
		t.Error("the store does not say that it is damaged")
	}
}

// A compaction that meets a bad block writes sound tables without its records.
func TestAStoreThatHasLostARecordDoesNotOpen(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	db := open(t, dir)
	key, _ := record(3)
	must(t, errors.Join(fill(db, 0, 10), db.badger.Update(func(txn *badger.Txn) error { return txn.Delete(records.key(key)) }), db.Close()))
	if _, err := Open(dir); !errors.Is(err, wire.ErrDamaged) {
		t.Errorf("it opens with %v", err)
	}
}
