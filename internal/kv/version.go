package kv

// Version returns a number that changes with each Update that writes, or 0 once the
// store is closed. It reads memory only, so it tells whether the disk is in use
// without waking it.
func (db *DB) Version() (version uint64) {
	_ = db.View(func(txn Txn) error {
		version = txn.badger.ReadTs()
		return nil
	})
	return version
}
