package offsite

import (
	"encoding/hex"
	"testing"

	"github.com/porch-backup/porch/internal/wire"
)

func TestTheLastBackupIsTheLaterDateThatCanBeTrue(t *testing.T) {
	const now = 100
	for name, c := range map[string]struct{ snapshot, unchanged, want int64 }{
		"never unchanged":         {50, 0, 50},
		"unchanged since":         {50, 90, 90},
		"changed since":           {90, 50, 90},
		"no snapshot is left":     {0, 90, 0},
		"the report is misdated":  {50, 900, 50},
		"the arrival is misdated": {900, 90, 90},
	} {
		if got := lastBackup(c.snapshot, c.unchanged, now); got != c.want {
			t.Errorf("%s: got %d, want %d", name, got, c.want)
		}
	}
}

func TestAnUnchangedBackupIsStoredAsSpecified(t *testing.T) {
	if got := hex.EncodeToString(wire.Encode(int64(1_800_000_000))); unchangedTable != 'W' || got != "1a6b49d200" {
		t.Errorf("table %c has %s", unchangedTable, got)
	}
}
