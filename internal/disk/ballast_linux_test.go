package disk

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/porch-backup/porch/internal/lab/loopdisk"
)

func TestABallastLendsOnAFullDiskAndLosesNothingToWhatFillsIt(t *testing.T) {
	t.Parallel()
	for name, kind := range map[string]loopdisk.Kind{"ext4": loopdisk.Ext4, "exFAT": loopdisk.ExFAT} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			usb := loopdisk.New(t, t.TempDir(), kind, 128<<20)
			usb.Plug(t.TempDir())
			ballast := OpenBallast(usb.Point, 16<<20)
			must(t, ballast.Refill())
			if found := OpenBallast(usb.Point, 16<<20).Held(); found < 16<<20 {
				t.Fatalf("a new process finds %d bytes", found)
			}
			for range 3 {
				usb.Fill(0)
				repay, _ := ballast.Lend(4 << 20)
				must(t, ballast.Refill()) // which must leave a loan alone
				work := filepath.Join(usb.Point, "work")
				must(t, os.WriteFile(work, make([]byte, 3<<20), 0o600))
				must(t, os.Remove(work))
				repay()
				// If the file had reached the disk, its space is free only after the journal's next commit.
				for deadline := time.Now().Add(30 * time.Second); ; time.Sleep(20 * time.Millisecond) {
					must(t, ballast.Refill())
					if ballast.Held() >= 14<<20 || time.Now().After(deadline) {
						break
					}
				}
			}
			if held := ballast.Held(); held < 14<<20 {
				t.Errorf("%d bytes are left of it", held)
			}

			repay, _ := ballast.Lend(4 << 20)
			ballast.Extend(time.Hour)
			repay()
			if free, _, err := Space(usb.Point); err != nil || free < 4<<20 {
				t.Errorf("an extended loan leaves %d bytes free (%v)", free, err)
			}
		})
	}
}

func TestABallastNeverMakesADiskFull(t *testing.T) {
	t.Parallel()
	usb := loopdisk.New(t, t.TempDir(), loopdisk.Ext4, 128<<20)
	usb.Plug(t.TempDir())
	usb.Fill(Floor + 8<<20)
	ballast := OpenBallast(usb.Point, 16<<20)
	must(t, ballast.Refill())
	if free, _, err := Space(usb.Point); err != nil || free < Floor || ballast.Held() == 0 {
		t.Errorf("it holds %d bytes, and %d are free (%v)", ballast.Held(), free, err)
	}
}
