package disk

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/porch-backup/porch/internal/atomicfile"
	"github.com/porch-backup/porch/internal/lab/loopdisk"
)

func TestWatchTellsAStallFromALoss(t *testing.T) {
	shelf := loopdisk.New(t, t.TempDir(), loopdisk.Ext4, 128<<20)
	shelf.Plug(t.TempDir())
	usb := loopdisk.New(t, shelf.Point, loopdisk.Ext4, 96<<20)
	usb.Plug(t.TempDir())
	g := Guard{Dir: filepath.Join(usb.Point, "porch"), StateDir: t.TempDir(), Gateway: "ours"}
	d, err := g.Claim()
	must(t, err)
	defer d.Close()

	news := make(chan error, 1000)
	go func() {
		news <- d.Watch(t.Context(), 10*time.Millisecond, 200*time.Millisecond, func(err error) { news <- err })
	}()
	await := func(want State) {
		t.Helper()
		for limit := time.After(time.Minute); ; {
			select {
			case err := <-news:
				if stateOf(err) == want {
					return
				}
			case <-limit:
				t.Fatalf("the disk never became %s", want)
			}
		}
	}

	thaw := shelf.Freeze()
	written := make(chan error)
	go func() { written <- atomicfile.Write(filepath.Join(g.Dir, "file"), []byte("data")) }()
	await(Stalled)
	thaw()
	must(t, <-written)
	await(Ready)

	usb.Break()
	await(Failing)
	usb.Unplug()
	if _, err := g.Claim(); stateOf(err) != Missing || stateOf(g.Adopt(false, nothing)) != Missing {
		t.Errorf("a bare mount point gave %v", err)
	}
	if os.MkdirAll(filepath.Join(d.Path(), "late"), 0o700) == nil {
		t.Error("a folder was made on a disk that is gone")
	}
	if left, _ := os.ReadDir(filepath.Dir(g.Dir)); len(left) > 0 {
		t.Errorf("%v was written to the bare mount point", left)
	}
}
