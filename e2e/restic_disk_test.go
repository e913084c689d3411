package e2e_test

import (
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/disk"
	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/lab/loopdisk"
	"github.com/porch-backup/porch/internal/lab/need"
)

func TestResticIsToldToWaitWhileTheDiskIsAway(t *testing.T) {
	t.Parallel()
	need.Time(t)
	home, point, usb := lab.NewHome(t, "home"), t.TempDir(), loopdisk.New(t, t.TempDir(), loopdisk.Ext4, usbSize)
	usb.Plug(point)
	home.BufferDir = filepath.Join(point, "porch")
	t.Cleanup(home.Kill) // before the disk goes
	home.Start().Pair("laptop")
	client := newRESTClient(t, home, "repo")
	pack, key := client.store("data", 1000), newRESTFile("keys", 400)
	client.expect(200, "POST", "config", []byte("config"))

	usb.Unplug()
	home.Await("its disk is away", func(s status.Status) bool { return s.Buffer.Disk == disk.Missing && !s.Buffer.Ready })
	var requests sync.WaitGroup
	for _, request := range []string{"GET config", "GET snapshots/", "GET locks/", "GET " + pack.path, "DELETE " + pack.path, "POST " + key.path} {
		requests.Go(func() {
			method, path, _ := strings.Cut(request, " ")
			if status, why := client.try(t.Context(), method, path, key.content, ""); status != 503 || !strings.Contains(string(why), "is not mounted") {
				t.Errorf("%s gets %d %s", request, status, why)
			}
		})
	}
	requests.Wait()
	usb.Plug(point)
	client.reads(pack, 0, 1000)
}
