package upkeep

import (
	"context"
	"errors"
	"os"
	"testing"
	"testing/synctest"
	"time"

	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/block"
)

func TestAClockSetYearsAheadPurgesNothing(t *testing.T) {
	const keep = time.Minute
	dir, own, held := t.TempDir(), block.ArchiveID{1}, block.ID{Archive: block.ArchiveID{2}}
	// run is one boot of the gateway. It returns what is left in the trash.
	run := func(t *testing.T, uptime time.Duration, do func(*buffer.Buffer) error) int {
		b, err := buffer.Open(buffer.Config{Dir: dir, Size: buffer.MinSize})
		if err != nil {
			t.Fatal(err)
		}
		defer b.Close()
		err = do(b)
		time.Sleep(uptime)
		sweeper := Sweeper{Buffer: b, KeepDeleted: keep, FragmentLife: func() (time.Duration, bool) { return 0, false }}
		if err := errors.Join(err, sweeper.Sweep()); err != nil {
			t.Fatal(err)
		}
		return b.Count(buffer.TrashedArchives) + b.Count(buffer.TrashedBlocks)
	}
	synctest.Test(t, func(t *testing.T) {
		left := run(t, keep/2, func(b *buffer.Buffer) error {
			return errors.Join(
				b.UpsertArchives(func(a *buffer.Archive) { a.Label.Vault, a.Life, a.Since = "laptop", buffer.Trashed, b.Now() }, own),
				b.UpdateBlocks(func(k *buffer.Block) { k.Device, k.Life, k.Since = 1, buffer.Trashed, b.Now() }, held),
			)
		})
		nothing := func(*buffer.Buffer) error { return nil }
		time.Sleep(5 * 365 * 24 * time.Hour) // the date at the next boot
		if still := run(t, keep/4, nothing); left != 2 || still != 2 {
			t.Fatalf("of 2 things in the trash, %d were left, and %d after the jump", left, still)
		}
		if left := run(t, keep/4, nothing); left != 0 {
			t.Errorf("%d things are left when their time is up", left)
		}
	})
}

func TestAnIdleRouterThatIsUnpluggedEachNightKeepsMostOfItsDay(t *testing.T) {
	dir, unplugged := t.TempDir(), t.TempDir()
	open := func(t *testing.T, dir string) *buffer.Buffer {
		b, err := buffer.Open(buffer.Config{Dir: dir, Size: buffer.MinSize})
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = b.Close() })
		return b
	}
	synctest.Test(t, func(t *testing.T) {
		day, cancel := context.WithTimeout(t.Context(), 16*time.Hour)
		defer cancel()
		Sweeper{Buffer: open(t, dir), KeepDeleted: 14 * 24 * time.Hour, FragmentLife: func() (time.Duration, bool) { return 0, false }}.Run(day)
		if err := os.CopyFS(unplugged, os.DirFS(dir)); err != nil {
			t.Fatal(err)
		}
		if kept := time.Duration(open(t, unplugged).Now()); kept < 10*time.Hour {
			t.Errorf("of 16 hours it kept %v", kept)
		}
	})
}
