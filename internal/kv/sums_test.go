package kv

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"strings"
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

func TestAStoreThatHasGoneBackInTimeDoesNotOpen(t *testing.T) {
	t.Parallel()
	dir, crashed := t.TempDir(), t.TempDir()
	db := open(t, dir)
	defer db.Close()
	must(t, errors.Join(others.Store(db, []byte("first"), 1), others.Store(db, []byte("second"), 2), os.CopyFS(crashed, os.DirFS(dir))))
	path := filepath.Join(crashed, "00001.mem")
	log, err := os.ReadFile(path)
	must(t, errors.Join(err, os.WriteFile(path, bytes.Replace(log, []byte("second"), []byte("rotten"), 1), 0o600)))
	if _, err := Open(crashed); !errors.Is(err, wire.ErrDamaged) || !strings.Contains(err.Error(), "last 1 changes") {
		t.Errorf("it opens with %v", err)
	}
}

// A bit that turns in memory is written out under a good checksum of badger's.
func TestARottenCounterIsDamageAndATornOneIsNot(t *testing.T) {
	t.Parallel()
	dir, rotten := t.TempDir(), counterFrame(1)
	rotten[2] ^= 1
	db := open(t, dir)
	must(t, errors.Join(fill(db, 0, 5), db.Close()))
	for _, torn := range [][]byte{nil, make([]byte, len(rotten))} {
		must(t, os.WriteFile(filepath.Join(dir, counterName), torn, 0o600))
		must(t, open(t, dir).Close())
	}
	must(t, os.WriteFile(filepath.Join(dir, counterName), rotten, 0o600))
	if _, err := Open(dir); !errors.Is(err, wire.ErrDamaged) {
		t.Errorf("opening gave %v", err)
	}
}

func TestAStoreWithABadRecordDoesNotOpen(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	db := open(t, dir)
	frame := wire.Frame(recordVersion, wire.Encode(1))
	frame[1]++
	must(t, others.Store(db, nil, 1))
	must(t, errors.Join(db.badger.Update(func(txn *badger.Txn) error { return txn.Set(others.key(nil), frame) }), db.Close()))
	if _, err := Open(dir); !errors.Is(err, wire.ErrDamaged) {
		t.Errorf("it opens with %v", err)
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
