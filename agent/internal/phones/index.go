package phones

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"hash/crc32"
	"slices"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/kv"
	"github.com/porch-backup/porch/internal/phonebox"
	"github.com/porch-backup/porch/internal/wire"
)

// The keys of these tables begin with the vault and a zero. Their values are sealed, so
// that a disk which is taken without its router shows no names.
const (
	entryTable kv.Table[[]byte] = 'T' // an indexedEntry, by its folder and a keyed hash of its name
	packTable  kv.Table[[]byte] = 'N' // a phonebox.Pack, by its ID and its hash
	noteTable  kv.Table[[]byte] = 'U' // under the keys below
)

const (
	positionKey = "p"
	configKey   = "c"
	replayedKey = "l" // and a log's ID; it marks one that is wholly applied
)

type indexedEntry struct {
	Name  []byte         `cbor:"1,keyasint"`
	Entry phonebox.Entry `cbor:"2,keyasint"`
}

// position says what an index has been made from.
type position struct {
	// Logs counts the log archives that are applied, and Digest is a hash chain of their names.
	Logs   int          `cbor:"1,keyasint"`
	Digest archive.Hash `cbor:"2,keyasint"`
	// Last is the newest of them. Gap is set if one did not follow the one before it.
	Last phonebox.LogID `cbor:"3,keyasint"`
	Gap  bool           `cbor:"4,keyasint"`
	// Open is the journal or log of which only some Records are applied, which have this CRC.
	Open    phonebox.LogID `cbor:"5,keyasint"`
	Records int            `cbor:"6,keyasint"`
	CRC     uint32         `cbor:"7,keyasint"`
	// Folders counts the folder IDs given out.
	Folders uint64 `cbor:"8,keyasint"`
	// Wiping is set while the index is being emptied.
	Wiping bool `cbor:"9,keyasint"`
}

func chain(digest archive.Hash, name archive.Name) archive.Hash {
	return sha256.Sum256(append(digest[:], name.Hash[:]...))
}

func recordsCRC(crc uint32, records ...phonebox.Record) uint32 {
	for _, r := range records {
		crc = crc32.Update(crc, crc32.IEEETable, wire.Encode(r))
	}
	return crc
}

// index is one box's folders and packs, as its logs and its journal have them. It can always
// be made anew from those. Anyone may read it, but only one goroutine at a time may change it.
type index struct {
	db      *kv.DB
	prefix  []byte
	sealKey identity.SealKey
	nameKey identity.SealKey
	at      position
}

func openIndex(db *kv.DB, vault archive.Vault, home identity.SealKey) (*index, error) {
	x := &index{db: db, prefix: append([]byte(vault), 0), sealKey: home.Subkey("phone index 1"), nameKey: home.Subkey("phone index name 1")}
	sealed, found, err := noteTable.Load(db, x.key([]byte(positionKey)))
	if found {
		var bad error
		if x.at, bad = unseal[position](x, sealed); bad != nil {
			x.at = position{Wiping: true}
		}
	}
	return x, err
}

func (x *index) key(parts ...[]byte) []byte {
	return append(slices.Clip(x.prefix), bytes.Join(parts, nil)...)
}

func number[N ~uint64](n N) []byte { return binary.BigEndian.AppendUint64(nil, uint64(n)) }

func (x *index) entryKey(in phonebox.FolderID, name string) []byte {
	mac := hmac.New(sha256.New, x.nameKey[:])
	_, _ = mac.Write([]byte(name)) // never fails
	return x.key(number(in), mac.Sum(nil)[:16])
}

func unseal[V any](x *index, sealed []byte) (value V, err error) {
	plain, err := x.sealKey.Open(sealed, nil)
	if err != nil {
		return value, err
	}
	return wire.Decode[V](plain)
}

// indexTxn is the index as a phonebox.Tree, within one transaction.
type indexTxn struct {
	*index
	txn kv.Txn
	// next becomes the index's position if the transaction succeeds.
	next position
	// written is about how much the transaction takes.
	written int
}

func (t *indexTxn) set(table kv.Table[[]byte], key, value []byte) error {
	const overhead = 256
	t.written += len(key) + len(value) + overhead
	return table.Set(t.txn, key, t.sealKey.Seal(value, nil))
}

func (t *indexTxn) Get(in phonebox.FolderID, name string) (phonebox.Entry, bool, error) {
	sealed, found, err := entryTable.Get(t.txn, t.entryKey(in, name))
	if !found {
		return phonebox.Entry{}, false, err
	}
	e, err := unseal[indexedEntry](t.index, sealed)
	return e.Entry, err == nil, err
}

func (t *indexTxn) Set(in phonebox.FolderID, name string, e phonebox.Entry) error {
	return t.set(entryTable, t.entryKey(in, name), wire.Encode(indexedEntry{[]byte(name), e}))
}

func (t *indexTxn) Delete(in phonebox.FolderID, name string) error {
	t.written += len(t.prefix) + 64
	return entryTable.Delete(t.txn, t.entryKey(in, name))
}

func (t *indexTxn) NewFolderID() phonebox.FolderID {
	t.next.Folders++
	return phonebox.Top + phonebox.FolderID(t.next.Folders)
}

func (x *index) update(change func(*indexTxn) error) error {
	t := &indexTxn{index: x, next: x.at}
	err := x.db.Update(func(txn kv.Txn) error {
		t.txn = txn
		if err := change(t); err != nil {
			return err
		}
		return t.set(noteTable, x.key([]byte(positionKey)), wire.Encode(t.next))
	})
	if err == nil {
		x.at = t.next
	}
	return err
}

// transactionBytes leaves room for one more record within what badger takes at once.
const transactionBytes = 64 << 10

// apply applies the next records of a log, or of the journal.
func (x *index) apply(log phonebox.LogID, records []phonebox.Record) error {
	for len(records) > 0 {
		err := x.update(func(t *indexTxn) (err error) {
			t.next.Open = log
			for err == nil && len(records) > 0 && t.written < transactionBytes {
				r := records[0]
				records = records[1:]
				t.next.Records++
				t.next.CRC = recordsCRC(t.next.CRC, r)
				if r.Pack != nil {
					err = t.set(packTable, x.key(number(r.Pack.ID), r.Pack.Hash[:]), wire.Encode(r.Pack))
				} else {
					err = phonebox.Apply(t, r)
				}
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// finish notes a log archive whose records are all applied. One that adds nothing is the zero Log.
func (x *index) finish(name archive.Name, l phonebox.Log) error {
	current, err := x.config()
	if err != nil {
		return err
	}
	return x.update(func(t *indexTxn) error {
		t.next.Logs++
		t.next.Digest = chain(t.next.Digest, name)
		if l.ID == 0 {
			return nil
		}
		t.next.Gap = t.next.Gap || l.Previous != t.next.Last
		t.next.Last = l.ID
		t.next.Open = 0
		t.next.Records = 0
		t.next.CRC = 0
		if supersedes(l.Config, current) {
			if err := t.set(noteTable, x.key([]byte(configKey)), wire.Encode(l.Config)); err != nil {
				return err
			}
		}
		return t.set(noteTable, x.key([]byte(replayedKey), number(l.ID)), nil)
	})
}

// supersedes reports whether a config that comes later in the logs counts. Either may be nil.
func supersedes(later, earlier *phonebox.Config) bool {
	if later == nil {
		return false
	}
	return earlier == nil || later.Revision >= earlier.Revision
}

func (x *index) replayed(log phonebox.LogID) (bool, error) {
	_, found, err := noteTable.Load(x.db, x.key([]byte(replayedKey), number(log)))
	return found, err
}

// config returns nil if no log has one.
func (x *index) config() (*phonebox.Config, error) {
	sealed, found, err := noteTable.Load(x.db, x.key([]byte(configKey)))
	if !found {
		return nil, err
	}
	return unseal[*phonebox.Config](x, sealed)
}

// wipe empties the index. If that is interrupted, the position says so.
func (x *index) wipe() error {
	x.at = position{Wiping: true}
	for _, table := range []kv.Table[[]byte]{entryTable, packTable, noteTable} {
		for after, more := []byte(nil), true; more; {
			err := x.update(func(t *indexTxn) error {
				var keys [][]byte
				err := table.Scan(t.txn, x.prefix, after, func(key, _ []byte) error {
					after = bytes.Clone(key)
					keys = append(keys, after)
					if len(keys) == 4*kv.Batch {
						return kv.ErrStop
					}
					return nil
				})
				more = len(keys) == 4*kv.Batch
				for i := 0; err == nil && i < len(keys); i++ {
					err = table.Delete(t.txn, keys[i])
				}
				return err
			})
			if err != nil {
				return err
			}
		}
	}
	return x.update(func(t *indexTxn) error {
		t.next = position{}
		return nil
	})
}

func (x *index) find(path []string) (e phonebox.Entry, found bool, err error) {
	err = x.db.View(func(txn kv.Txn) error {
		e, found, err = phonebox.Find(&indexTxn{index: x, txn: txn}, path)
		return err
	})
	return e, found, err
}

// listPage keeps a listing's memory small, since every connection may be making one.
const listPage = 128

// list visits a folder's entries a page at a time, outside any transaction.
func (x *index) list(folder phonebox.FolderID, visit func(name string, e phonebox.Entry) error) error {
	var after []byte
	page := make([]indexedEntry, 0, listPage)
	for {
		page = page[:0]
		err := x.db.View(func(txn kv.Txn) error {
			return entryTable.Scan(txn, x.key(number(folder)), after, func(key, sealed []byte) error {
				e, err := unseal[indexedEntry](x, sealed)
				page = append(page, e)
				if err == nil && len(page) == listPage {
					after = bytes.Clone(key)
					return kv.ErrStop
				}
				return err
			})
		})
		for i := 0; err == nil && i < len(page); i++ {
			err = visit(string(page[i].Name), page[i].Entry)
		}
		if err != nil || len(page) < listPage {
			return err
		}
	}
}

// packs returns every record of a pack.
func (x *index) packs(id phonebox.PackID) (packs []phonebox.Pack, err error) {
	err = x.db.View(func(txn kv.Txn) error {
		return packTable.Scan(txn, x.key(number(id)), nil, func(_, sealed []byte) error {
			p, err := unseal[phonebox.Pack](x, sealed)
			packs = append(packs, p)
			return err
		})
	})
	return packs, err
}
