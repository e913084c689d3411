package kv

import (
	"os"
	"path/filepath"
	"time"

	"github.com/porch-backup/porch/internal/disk"
)

// This file keeps a store with a ballast working on a full disk. Most commits only append
// to badger's log, whose space is allocated in advance, and so need none. A commit that
// finds the log full starts a new one and a flush, and borrows the room for those.

const (
	logSize = 1 << 20
	// entryOverhead is more than an entry takes beside its key and value, in the log or in
	// the skip list. Badger starts a new log once either has reached logSize.
	entryOverhead = 160
	// flushTime is ample for badger to write a table and compact, which it does in the background.
	flushTime = time.Minute
	// maxLoans bounds how often one commit borrows.
	maxLoans = 4
)

// logState is what is known of the log that badger is writing. DB.write guards it.
type logState struct {
	name      string
	used      int  // an upper bound
	allocated bool // writing to it cannot fail for lack of space
}

// noteNewLog reports whether badger has started another log, and allocates its space.
func (db *DB) noteNewLog() bool {
	var newest string
	entries, _ := os.ReadDir(db.folder.Path) // in order of their names, which are numbers
	for _, entry := range entries {
		if filepath.Ext(entry.Name()) == ".mem" {
			newest = entry.Name()
		}
	}
	if newest == "" || newest == db.log.name {
		return false
	}
	db.log = logState{name: newest, allocated: disk.Preallocate(filepath.Join(db.folder.Path, newest))}
	return true
}

// makeRoom sees to it that a commit of so many bytes cannot fill the disk. Unless it fails,
// done must follow the commit.
func (db *DB) makeRoom(size int) (done func(), err error) {
	if db.ballast == nil {
		return func() {}, db.writable()
	}
	mayFlush := db.log.used >= logSize-entryOverhead
	if db.log.allocated && !mayFlush {
		db.log.used += size
		return func() {}, db.present()
	}
	repay, short, err := db.borrowRoom()
	if err != nil {
		return nil, err
	}
	return func() {
		if mayFlush && db.noteNewLog() && short {
			db.ballast.Extend(flushTime)
		}
		db.log.used += size
		repay()
	}, nil
}

// borrowRoom has the ballast free the room for a commit. A flush in the background can take
// some of a loan before it is measured, so it borrows again while the ballast has more.
func (db *DB) borrowRoom() (repay func(), short bool, err error) {
	var loans []func()
	repay = func() {
		for _, repayOne := range loans {
			repayOne()
		}
	}
	for range maxLoans {
		repayOne, gaveUp := db.ballast.Lend(disk.IndexRoom)
		loans = append(loans, repayOne)
		err = db.writable()
		if err == nil {
			return repay, gaveUp, nil
		}
		if db.ballast.Held() == 0 {
			break
		}
	}
	repay()
	return nil, false, err
}
