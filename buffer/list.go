package buffer

import (
	"encoding/binary"
	"slices"

	"github.com/porch-backup/porch/internal/kv"
)

// List is the records that are in a certain state. The index keeps the lists in
// step with the records, so that finding work never means reading them all.
type List uint8

// The lists, each with its order.
const (
	WantedArchives  List = iota // by place in the queue
	TrashedArchives             // by time of deletion
	Fragments                   // by time of discovery
	UntoldArchives              // a holder has yet to hear of a deletion, or of its undoing

	MovableBlocks // on the gateway only; those in the buffer first
	AskedBlocks   // by time of asking
	MissingBlocks // most endangered first
	TrashedBlocks // by time of deletion
	DroppedBlocks // a device has yet to delete them
	PinnedBlocks  // rescued
	listCount
)

type listEntry struct {
	list  List
	order uint64
}

func (l listEntry) key(record []byte) []byte {
	return append(binary.BigEndian.AppendUint64([]byte{byte(l.list)}, l.order), record...)
}

func updateLists(txn kv.Txn, record []byte, before, after []listEntry) error {
	for _, l := range before {
		if !slices.Contains(after, l) {
			if err := listTable.Delete(txn, l.key(record)); err != nil {
				return err
			}
		}
	}
	for _, l := range after {
		if !slices.Contains(before, l) {
			if err := listTable.Set(txn, l.key(record), struct{}{}); err != nil {
				return err
			}
		}
	}
	return nil
}

// Count returns the length of a list. It reads no disk.
func (b *Buffer) Count(list List) int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.totals.lists[list]
}

// pager reads up to limit records above a key, and returns the last key read.
type pager[R any] func(txn kv.Txn, after []byte, limit int) (page []R, last []byte, err error)

// each visits records a page at a time, outside any transaction, so that the
// visitor may change the buffer. It ends when visit returns an error; kv.ErrStop
// is none.
func (p pager[R]) each(db *kv.DB, after []byte, visit func(R) error) error {
	for {
		var page []R
		err := db.View(func(txn kv.Txn) (err error) {
			page, after, err = p(txn, after, kv.Batch)
			return err
		})
		for i := 0; err == nil && i < len(page); i++ {
			err = visit(page[i])
		}
		if err == kv.ErrStop { //nolint:errorlint // never wrapped
			return nil
		} else if err != nil || len(page) < kv.Batch {
			return err
		}
	}
}

// pageOf pages through a table, turning each entry into a record.
func pageOf[V, R any](table kv.Table[V], prefix []byte, record func(kv.Txn, []byte, V) (R, error)) pager[R] {
	return func(txn kv.Txn, after []byte, limit int) (page []R, last []byte, err error) {
		err = table.Scan(txn, prefix, after, func(key []byte, value V) error {
			r, err := record(txn, key, value)
			page = append(page, r)
			last = append(last[:0], key...)
			if err == nil && len(page) == limit {
				return kv.ErrStop
			}
			return err
		})
		return page, last, err
	}
}

func valueAsRecord[R any](_ kv.Txn, _ []byte, record R) (R, error) { return record, nil }

func eachListed[R any](b *Buffer, list List, table kv.Table[R], visit func(R) error) error {
	if b.Count(list) == 0 {
		return nil
	}
	return pageOf(listTable, []byte{byte(list)}, func(txn kv.Txn, key []byte, _ struct{}) (R, error) {
		record, _, err := table.Get(txn, key[1+8:])
		return record, err
	}).each(b.index, nil, visit)
}

// headOf visits a list for as long as its records match.
func headOf[R any](each func(List, func(R) error) error, list List, matches func(R) bool) func(func(R) error) error {
	return func(visit func(R) error) error {
		return each(list, func(record R) error {
			if !matches(record) {
				return ErrStop
			}
			return visit(record)
		})
	}
}

// ErrStop is how a visitor ends the visits without an error.
var ErrStop = kv.ErrStop
