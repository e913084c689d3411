package power_test

import (
	"bytes"
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/companion/hold"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/lab/loopdisk"
	"github.com/porch-backup/porch/lan"
)

// house is a home whose power fails, and all that it has acknowledged. It has one
// friend, so there is no spare block to hide a loss, and it coordinates the circle.
type house struct {
	t               *testing.T
	router, desktop *machine
	gateway, friend *lab.Home
	device          *lab.Device
	held            string

	phone       *phone
	own, theirs *sender
	offer       atomic.Int64      // the last that the gateway took, which is kept in its state folder
	snapshots   map[string]string // the folder of each
	backup      *lab.Process      // of folder
	folder      string
	verified    map[string]bool // files of blocks
	// unanswered blocks were whole at a cut, but not yet acknowledged. A gateway
	// that finds one at its start reports it as staying, until a computer takes it.
	unanswered map[block.ArchiveID]bool
}

// sender stores archives, and remembers those that were acknowledged.
type sender struct {
	*lab.Client
	names   []archive.Name
	count   atomic.Int64
	checked int
}

func (s *sender) run(ctx context.Context, seed uint64) {
	source := rand.NewChaCha8([32]byte(fmt.Appendf(nil, "%032d", seed)))
	for random := rand.New(source); ; time.Sleep(10 * time.Millisecond) {
		content := make([]byte, 1+random.IntN(1<<(12+random.IntN(9))))
		_, _ = source.Read(content)
		name := archive.NameOf(archive.Data, content)
		if s.Put(ctx, name, bytes.NewReader(content), int64(len(content))) != nil {
			return
		}
		s.names = append(s.names, name)
		s.count.Add(1)
	}
}

func newHouse(t *testing.T) *house {
	h := &house{
		t: t, router: &machine{disks: map[string]*loopdisk.Disk{}}, desktop: &machine{disks: map[string]*loopdisk.Disk{}},
		snapshots: map[string]string{}, verified: map[string]bool{}, unanswered: map[block.ArchiveID]bool{},
	}
	flash := h.router.addDisk(t)
	usb := h.router.addDisk(t)
	system := h.desktop.addDisk(t)
	h.gateway = lab.NewHome(t, "house", "--buffer-size", "16MiB", "--phone-listen", lab.Address())
	h.friend = lab.NewHome(t, "friend", "--buffer-size", "8MiB")
	h.gateway.StateDir = filepath.Join(flash, "porch")
	h.gateway.BufferDir = filepath.Join(usb, "porch")
	h.friend.Start().Join(h.gateway.Start().Invite())
	h.router.programs = []*lab.Process{h.gateway.Process}
	h.own = &sender{Client: h.gateway.Pair("laptop")}
	h.theirs = &sender{Client: h.friend.Pair("laptop")}
	h.device = lab.NewDevice(t)
	h.held = filepath.Join(system, "held")
	h.device.Dir = filepath.Join(system, "porch")
	h.device.Porch("setup", "--code", h.gateway.Code(), "--gateway", h.gateway.LAN, "--name", "desktop").OK()
	h.device.Porch("hold", h.held, "--size", "4GB").OK()
	h.phone = newPhone(h.device)
	h.boot()
	return h
}

// boot starts whatever is off, as an init system would.
func (h *house) boot() {
	if h.router.programs == nil {
		h.gateway.Launch()
		h.router.programs = []*lab.Process{h.gateway.Process}
	}
	if h.desktop.programs == nil {
		h.desktop.programs = []*lab.Process{h.device.Start("run")}
	}
}

// work keeps every path busy until stop. It returns once each has acknowledged
// something new, which the next cut then puts at risk.
func (h *house) work(random *rand.Rand) (stop func()) {
	h.folder = lab.Folder(h.t, 3, 50_000)
	h.backup = h.device.Start("backup", h.folder, "--json")
	h.desktop.programs = append(h.desktop.programs[:1], h.backup)
	stored := h.own.count.Load()
	uploaded := h.phone.count.Load()
	offloaded := h.gateway.Status().Held.OnDevicesBytes
	ctx, cancel := context.WithCancel(h.t.Context())
	var workers sync.WaitGroup
	for _, s := range []*sender{h.own, h.theirs} {
		seed := random.Uint64()
		workers.Go(func() { s.run(ctx, seed) })
	}
	phoneSeed := random.Uint64()
	workers.Go(func() { h.phone.run(ctx, phoneSeed) })
	workers.Go(func() {
		// With no free space, this offer draws no block.
		for ; ctx.Err() == nil; time.Sleep(20 * time.Millisecond) {
			if _, err := h.own.Poll(ctx, lan.HoldPoll{Size: h.offer.Load() + 1}); err == nil {
				h.offer.Add(1)
			}
		}
	})
	h.gateway.Await("it takes archives in and offloads blocks", func(s status.Status) bool {
		return h.own.count.Load() > stored && h.phone.count.Load() > uploaded && s.Held.OnDevicesBytes > offloaded
	})
	return func() {
		cancel()
		workers.Wait()
	}
}

// checkDisks looks for the friend's blocks before anything can send them again.
func (h *house) checkDisks() {
	listing, err := h.theirs.List(h.theirs.Context())
	h.theirs.Must(err)
	find := func(dir string) map[block.ArchiveID]bool {
		intact := map[block.ArchiveID]bool{}
		for id, err := range block.Dir(dir).All() {
			h.theirs.Must(err)
			path := block.Dir(dir).Path(id)
			if !h.verified[path] {
				content, _ := os.ReadFile(path)
				_, err := block.Verify(bytes.NewReader(content), id)
				h.verified[path] = err == nil
			}
			intact[id.Archive] = h.verified[path]
		}
		return intact
	}
	// Blocks move this way, so one that moves meanwhile is not missed.
	onRouter := find(filepath.Join(h.gateway.BufferDir, "blocks"))
	onDesktop := find(filepath.Join(h.held, hold.Folder))
	for _, a := range listing.Archives {
		id := block.IDOf(h.theirs.Secret.SealKey(), h.theirs.Link().Vault, a.Name)
		switch {
		case a.Stage < archive.Safe:
			h.unanswered[id] = h.unanswered[id] || onRouter[id]
		case !onRouter[id] && !onDesktop[id]:
			h.t.Fatalf("LOST: the block of %s, which was acknowledged as %s", id, a.Stage)
		case a.Stage < archive.Offloaded || onDesktop[id]:
		case h.unanswered[id]:
			h.t.Log("count: blocks found at a start, and called offloaded early: 1")
		default:
			h.t.Fatalf("LOST: the computer's copy of the block of %s, which was acknowledged as offloaded", id)
		}
	}
}

// checkGateway checks what the house's own computers were told.
func (h *house) checkGateway() {
	s := h.gateway.Await("it is back", func(s status.Status) bool { return s.Buffer.Ready })
	if !slices.ContainsFunc(s.Vaults, func(v status.Vault) bool { return v.Name == "laptop" && v.OfferBytes >= h.offer.Load() }) {
		h.t.Fatalf("LOST: the state folder lacks the offer of %d: %+v", h.offer.Load(), s.Vaults)
	}
	h.checkArchives(h.own.names[h.own.checked:])
	h.checkPhoneListing()
	h.own.checked = len(h.own.names)
	// Unless its own computer was cut, a backup must carry on by itself.
	if result := h.backup.Wait(); result.Code >= 0 {
		h.snapshots[lab.JSON[struct{ Snapshot string }](result).Snapshot] = h.folder
	}
}

// checkArchives reads the house's archives. A gateway makes a reader wait even
// for one that it has lost, so that has to be asked for separately.
func (h *house) checkArchives(names []archive.Name) {
	h.own.Must(h.own.Want(h.own.Context(), names...))
	for _, name := range names {
		lab.Eventually(h.t, func() error {
			ctx, cancel := context.WithTimeout(h.t.Context(), 5*time.Second)
			defer cancel()
			var content bytes.Buffer
			err := h.own.Get(ctx, name, 0, -1, &content)
			if err == nil && archive.NameOf(name.Kind, content.Bytes()) == name {
				return h.own.Done(h.own.Context(), name)
			} else if ctx.Err() == nil || h.gateway.Status().Protection.Stages.Unreachable > 0 {
				h.t.Fatalf("LOST: the archive %s, which was acknowledged, is gone or wrong (%v)", name, err)
			}
			return err
		})
	}
}

// checkEverything reads all of it back, the friend's part from the house.
func (h *house) checkEverything() {
	h.checkArchives(h.own.names)
	h.checkPhotos()
	for snapshot, folder := range h.snapshots {
		to := h.t.TempDir()
		h.device.Porch("restore", snapshot, "--to", to).OK()
		lab.SameTree(h.t, folder, filepath.Join(to, filepath.Base(folder)))
	}
	h.device.Porch("check", "--read-data").OK()
	h.theirs.Reach(archive.Offloaded)
	h.friend.Stop()
	if err := os.RemoveAll(filepath.Join(h.friend.BufferDir, "archives")); err != nil {
		h.t.Fatal(err)
	}
	h.friend.Start()
	h.theirs.Verify(h.theirs.names)
}
