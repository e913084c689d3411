package e2e_test

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"os"
	"strconv"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/lab/cgroup"
	"github.com/porch-backup/porch/internal/lab/need"
)

const (
	memoryLimit = 64 << 20
	busyTarget  = 32 << 20
	idleTarget  = 16 << 20

	fullArchive = 32 << 20
)

// BenchmarkRouterMemory is run by scripts/bench-memory, which describes it.
func BenchmarkRouterMemory(b *testing.B) {
	binary, emulator := os.Getenv("BENCH_PORCHD"), os.Getenv("BENCH_EMULATOR")
	if binary == "" {
		need.Missing(b, "scripts/bench-memory to start it")
	}
	number := func(name, fallback string) int {
		n, err := strconv.Atoi(cmp.Or(os.Getenv(name), fallback))
		if err != nil || n < 1 {
			b.Fatalf("%s must be a positive number", name)
		}
		return n
	}
	megabytes, k := number("BENCH_MB", "200"), number("BENCH_K", "3")

	// A benchmark's own log shows only at its end.
	step := func(what string) { fmt.Println(time.Now().Format(time.TimeOnly), what) }
	step("starting a circle")
	c := lab.NewCircle(b, lab.Spec{Homes: 6, Standalone: true, Flags: []string{
		"--redundancy", "3/5", "--buffer-size", "2GB", "--offer", "4TB", "--upload-rate", "unlimited", "--download-rate", "unlimited",
	}})
	router := c.Homes[0]
	old := router.Pair("old")
	old.Offer(2e12)
	restorer, restored := router.Setup("restorer"), lab.Folder(b, megabytes/2, 1e6)
	restorer.Porch("backup", restored, "--wait", "safe").OK()
	router.Stop()
	step("filling the index")
	fillIndex(b, router.BufferDir, buffer.DeviceOf(old.Signer.Key()), k)

	group := cgroup.New(b, memoryLimit)
	router.Prefix, router.Binary = group.Prefix(), binary
	if emulator != "" {
		router.Prefix = append(router.Prefix, need.Tool(b, emulator), "-B", fmt.Sprintf("%#x", int64(cgroup.GuestBase)))
	}
	step("starting the gateway")
	began := time.Now()
	router.Launch()
	meter := cgroup.Watch(b, router.Process.Pid(), emulator != "")
	if emulator != "" {
		// qemu's translated code would otherwise take most of the router's memory.
		go lab.Poll(b.Context().Done(), func() { _ = group.SetLimit(memoryLimit + meter.Emulator()) })
	}
	for ready := false; !ready; time.Sleep(time.Second) { // which can take longer than the lab would wait
		router.Await("it answers", func(s status.Status) bool { ready = s.Buffer.Ready; return true })
	}
	b.ReportMetric(time.Since(began).Seconds(), "start-s")
	router.Prefix, router.Binary = nil, "" // other commands stay outside the limit

	step("backing up, holding and restoring")
	var busy []*lab.Process
	for i := range 3 {
		device, folder := router.Setup(fmt.Sprint("device", i)), lab.Folder(b, megabytes, 1e6)
		busy = append(busy, device.Start("backup", folder, "--wait", "safe"))
	}
	neighbour, to := c.Homes[1].Setup("neighbour"), b.TempDir()
	busy = append(busy,
		neighbour.Start("backup", lab.Folder(b, megabytes, 1e6), "--wait", "safe"),
		restorer.Start("restore", "latest", "--to", to))
	began = time.Now()
	for _, p := range busy {
		for !p.Ended() && !router.Process.Ended() {
			time.Sleep(100 * time.Millisecond)
		}
		if router.Process.Ended() {
			b.Fatalf("the gateway was killed, with %.1f MiB of its own in use", float64(meter.Peak())/(1<<20))
		}
		p.Wait().OK()
	}
	b.ReportMetric(time.Since(began).Seconds(), "busy-s")
	lab.SameTree(b, restored, to+"/photos")
	s := router.Status()
	b.Logf("own %d, held %d; sent %d, received %d", s.Protection.Stages.Total(), s.Held.OnDevicesBytes+s.Held.OnGatewayBytes, s.WAN.SentBytes, s.WAN.ReceivedBytes)
	if s.Protection.Stages.Total() < 1e12 || s.Held.OnDevicesBytes < 2e12 {
		b.Error("the index no longer has what it was given")
	}

	step("resting")
	time.Sleep(30 * time.Second)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(meter.Peak())/(1<<20), "peak-MiB")
	b.ReportMetric(float64(meter.Now())/(1<<20), "idle-MiB")
	b.ReportMetric(float64(meter.Emulator())/(1<<20), "emulator-MiB")
	if meter.Peak() > busyTarget || meter.Now() > idleTarget {
		b.Errorf("anonymous memory reached %d bytes and rests at %d; the targets are %d and %d", meter.Peak(), meter.Now(), busyTarget, idleTarget)
	}
}

// fillIndex records 1 TB of the home's own archives, all offsite, and 2 TB of
// blocks, each a kth of an archive, on a device that is asleep. Their groups are
// not the circle's, so nobody asks for the files. It also empties the cache, so
// that a restore has to gather.
func fillIndex(b *testing.B, dir string, device buffer.DeviceID, k int) {
	b.Helper()
	buf, err := buffer.Open(buffer.Config{Dir: dir, Size: 2e9, Log: zerolog.Nop()})
	must := func() {
		if err != nil {
			b.Fatal(err)
		}
	}
	must()
	err = buf.ChangeEachArchive(buf.EachArchive, func(a *buffer.Archive) {
		if a.Use == buffer.Cached {
			a.Use = buffer.Absent
		}
	})
	must()

	archives := make([]block.ArchiveID, int64(1e12)/fullArchive+1)
	for i := range archives {
		rand.Read(archives[i][:])
	}
	var number uint64
	err = buf.UpsertArchives(func(a *buffer.Archive) {
		number++
		all := block.FirstSlots(5)
		a.Label = block.Label{Vault: "old", Name: archive.NameOf(archive.Data, a.ID[:]), Size: fullArchive, Number: number, Arrived: 18e8}
		a.Placements = []buffer.Placement{{Group: block.GroupOf(1000, 1), K: 3, N: 5, Placed: all, Settled: all}}
	}, archives...)
	must()

	size := int64(fullArchive / k)
	blocks := make([]block.ID, 2e12/size+1)
	for i := range blocks {
		blocks[i].Shelf.Group = block.GroupOf(1001, 1) + block.GroupID(i*20/len(blocks))
		rand.Read(blocks[i].Archive[:])
	}
	err = buf.UpdateBlocks(func(k *buffer.Block) {
		k.Label, k.Size, k.Device, k.Queried = new(block.SealedLabel), size, device, buf.Now()
		rand.Read(k.Label[:])
	}, blocks...)
	must()
	err = buf.Close()
	must()
	b.Logf("an index of %d archives and %d blocks takes %d MB", len(archives), len(blocks), lab.Size(dir+"/index")/1e6)
}
