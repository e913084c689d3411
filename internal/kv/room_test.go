package kv

import (
	"path/filepath"
	"testing"

	"github.com/porch-backup/porch/internal/disk"
	"github.com/porch-backup/porch/internal/lab/loopdisk"
)

func TestWithABallastAFullDiskTakesChangesThroughFlushesAndReopening(t *testing.T) {
	t.Parallel()
	usb := loopdisk.New(t, t.TempDir(), loopdisk.Ext4, 160<<20)
	usb.Plug(t.TempDir())
	dir := filepath.Join(usb.Point, "index")
	ballast := disk.OpenBallast(usb.Point, 28<<20)
	must(t, ballast.Refill())
	db, err := OpenWithBallast(dir, ballast)
	must(t, err)
	usb.Fill(0)

	const count = 8000
	first := db.log.name
	must(t, fill(db, 0, count))
	if db.log.name == first {
		t.Fatal("the log never filled, so this shows nothing")
	}
	must(t, db.Close())
	db, err = OpenWithBallast(dir, disk.OpenBallast(usb.Point, 28<<20))
	must(t, err)
	verify(t, db, count)
	must(t, db.Close())
}
