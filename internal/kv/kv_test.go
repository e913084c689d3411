package kv

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	"github.com/porch-backup/porch/internal/lab/loopdisk"
	"github.com/porch-backup/porch/internal/wire"
)

const records Table[[]byte] = 't'

// record scatters its keys, so that every compaction has tables to merge.
func record(i int) (key, value []byte) {
	rng := rand.New(rand.NewPCG(uint64(i), 0))
	key = binary.BigEndian.AppendUint64(nil, rng.Uint64())
	size := 8 + rng.IntN(50)
	if i%500 == 0 {
		size = maxValue/8 - 8
	}
	return key, bytes.Repeat(key, size)
}

func open(t *testing.T, dir string) *DB {
	t.Helper()
	db, err := Open(dir)
	must(t, err)
	return db
}

func fill(db *DB, from, to int) error {
	for ; from < to; from += 4 * Batch {
		err := db.Update(func(txn Txn) (err error) {
			for i := from; i < min(from+4*Batch, to) && err == nil; i++ {
				key, value := record(i)
				err = records.Set(txn, key, value)
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func verify(t *testing.T, db *DB, count int) {
	t.Helper()
	for i := range count {
		key, want := record(i)
		if got, _, err := records.Load(db, key); err != nil || !bytes.Equal(got, want) {
			t.Fatalf("record %d of %d has %d bytes, %v; want %d", i, count, len(got), err, len(want))
		}
	}
}

// The fault that badgerOptions avoids shows only on 32 bits, so this must stay in the
// short pass.
func TestRecordsSurviveCompactionsAndReopening(t *testing.T) {
	t.Parallel()
	const count = 40_000
	dir := t.TempDir()
	db := open(t, dir)
	must(t, errors.Join(fill(db, 0, count), db.Close()))
	db = open(t, dir)
	defer db.Close()
	verify(t, db, count)
	if levels := db.badger.Levels(); levels[len(levels)-1].NumTables < 4 {
		t.Errorf("too few compactions ran to show anything: %+v", levels)
	}
}

func TestTornFilesNeverCrash(t *testing.T) {
	t.Parallel()
	const count = 500
	for name, c := range map[string]struct {
		file string
		tear func(data []byte) []byte
		lost bool
	}{
		"cut table":       {"000001.sst", func(d []byte) []byte { return d[:len(d)/2] }, true},
		"zeroed table":    {"000001.sst", func(d []byte) []byte { return make([]byte, len(d)) }, true},
		"empty table":     {"000001.sst", func([]byte) []byte { return nil }, true},
		"flipped bit":     {"000001.sst", func(d []byte) []byte { d[99] ^= 1; return d }, true},
		"empty manifest":  {"MANIFEST", func([]byte) []byte { return nil }, true},
		"empty registry":  {"KEYREGISTRY", func([]byte) []byte { return nil }, true},
		"half-made table": {"000009.sst", func([]byte) []byte { return make([]byte, 5000) }, false},
		"empty log":       {"00007.mem", func([]byte) []byte { return nil }, false},
		"cut log":         {"00007.mem", func([]byte) []byte { return []byte("short") }, false},
		"empty value log": {"000001.vlog", func([]byte) []byte { return nil }, false},
		"cut value log":   {"000001.vlog", func(d []byte) []byte { return d[:5] }, false},
		"empty discards":  {"DISCARD", func([]byte) []byte { return nil }, false},
		"cut discards":    {"DISCARD", func(d []byte) []byte { return d[:5] }, false},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			dir := t.TempDir()
			db := open(t, dir)
			must(t, errors.Join(fill(db, 0, count), db.Close()))
			data, _ := os.ReadFile(filepath.Join(dir, c.file))
			must(t, os.WriteFile(filepath.Join(dir, c.file), c.tear(data), 0o600))

			db, err := Open(dir)
			if c.lost {
				if !errors.Is(err, wire.ErrDamaged) {
					t.Errorf("got %v, want damage", err)
				}
				return
			}
			must(t, err)
			defer db.Close()
			verify(t, db, count)
		})
	}
}

func TestAFullOrLostDiskIsAnErrorNotASignal(t *testing.T) {
	t.Parallel()
	usb := loopdisk.New(t, t.TempDir(), loopdisk.Ext4, 48<<20)
	usb.Plug(t.TempDir())
	dir, hog := filepath.Join(usb.Point, "index"), filepath.Join(usb.Point, "hog")
	db := open(t, dir)
	must(t, fill(db, 0, 500))

	if os.WriteFile(hog, make([]byte, 48<<20), 0o600) == nil {
		t.Fatal("the disk is not full")
	}
	if err := fill(db, 500, 1000); !errors.Is(err, ErrNoRoom) {
		t.Fatalf("a full disk gave %v", err)
	}
	must(t, errors.Join(os.Remove(hog), db.Close()))

	db = open(t, dir)
	verify(t, db, 500)
	usb.Break()
	if fill(db, 500, 1000) == nil {
		t.Error("a lost disk took a change")
	}
	if err := db.Close(); !errors.Is(err, ErrLeftOpen) {
		t.Errorf("closing gave %v", err)
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
