package offsite

import (
	"time"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/kv"
	"github.com/porch-backup/porch/internal/wire"
)

// unchangedTable has, for each vault, when a backup last found nothing changed, in Unix
// seconds by the gateway's clock. It goes with the index, after which the newest snapshot
// counts as the last backup until the device makes its next.
const unchangedTable kv.Table[int64] = 'W'

func loadUnchanged(index *kv.DB) (map[archive.Vault]int64, error) {
	times := map[archive.Vault]int64{}
	err := index.View(func(txn kv.Txn) error {
		return unchangedTable.Scan(txn, nil, nil, func(vault []byte, unix int64) error {
			times[archive.Vault(vault)] = unix
			return nil
		})
	})
	return times, err
}

// ReportUnchanged durably records a backup that found everything as it is in a snapshot.
func (c *Checker) ReportUnchanged(vault archive.Vault, snapshot archive.Name) error {
	if snapshot.Kind != archive.Snapshots {
		return wire.Invalid.Errorf("%s is not a snapshot", snapshot)
	}
	a, err := c.cfg.Stat(vault, snapshot)
	if err != nil {
		return err
	}
	if a.Stage() == archive.Unreachable {
		return wire.Conflict.Errorf("snapshot %s is out of reach", snapshot)
	}
	// A gateway that would take no snapshot must not let a backup succeed without one.
	if err := c.cfg.Refusal(); err != nil {
		return err
	}
	c.saving.Lock()
	defer c.saving.Unlock()
	now := time.Now().Unix()
	if err := unchangedTable.Store(c.cfg.Buffer.Index(), []byte(vault), now); err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.unchanged[vault] = now
	return nil
}

// LastBackup returns when a vault was last backed up, given when its newest snapshot
// arrived. It reads no disk.
func (c *Checker) LastBackup(vault archive.Vault, lastSnapshot int64) int64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	return lastBackup(lastSnapshot, c.unchanged[vault], time.Now().Unix())
}

// lastBackup passes over a date in the future, which comes from a wrong clock and would
// hide that backups have stopped.
func lastBackup(snapshot, unchanged, now int64) int64 {
	switch {
	case snapshot == 0, unchanged == 0, unchanged > now:
		return snapshot
	case snapshot > now:
		return unchanged
	}
	return max(snapshot, unchanged)
}
