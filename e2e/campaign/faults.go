//go:build linux

package main

import (
	"context"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/porch-backup/porch/agent"
	"github.com/porch-backup/porch/buffer"
	diskguard "github.com/porch-backup/porch/internal/disk"
	"github.com/porch-backup/porch/internal/lab"
)

// action is one job or fault, from its start to its end.
type action struct {
	weight int
	run    func(*schedule, random)
}

var actions = []action{
	{14, onOwner((*laptop).tryBackup)},
	{7, onOwner((*laptop).prune)},
	{2, onOwner((*laptop).tryRestore)},
	{1, onOwner((*laptop).loseCache)},
	{1, onOwner((*laptop).undelete)},

	{5, onGateway((*home).crash)},
	{8, onGateway((*home).cutPower)},
	{1, (*schedule).blackOut},
	{2, onGateway((*home).loseIndex)},
	{3, onGateway((*home).sleepOrRestart)},
	{2, onGateway((*home).pullDisk)},
	{1, onGateway((*home).loosenCable)},
	{2, (*schedule).fillDisk},
	{3, (*schedule).failDisk},
	{3, (*schedule).partition},
	{2, (*schedule).losePackets},
	{2, (*schedule).jumpClock},

	{2, destructive((*home).burn)},
	{2, destructive((*home).swapDisk)},
	{1, destructive((*home).emptyDisk)},
	{3, destructive((*home).rot)},
	{2, destructive((*home).growBadSectors)},
	{1, destructive((*home).failReads)},
	{1, destructive((*home).leave)},
}

// injectFaults starts actions at random for a while, and waits for them to end.
func (s *schedule) injectFaults() {
	s.notef("injecting faults")
	var (
		weighted []action
		all      sync.WaitGroup
	)
	for _, e := range actions {
		// Each round lacks some kinds, and so has more of the others.
		if e.weight > 5 || !s.rng.oneIn(3) {
			weighted = append(weighted, slices.Repeat([]action{e}, e.weight)...)
		}
	}
	over := make(chan struct{})
	var watching sync.WaitGroup
	for _, l := range s.owners {
		watching.Go(func() { l.pollStages(over) })
	}
	watching.Go(func() { s.phone.Load().run(over) })
	successionRNG := s.successionRNG.fork()
	all.Go(func() { s.troubleCoordinator(successionRNG) })
	count := 12 + s.rng.IntN(20)
	lullAt := 4 + s.rng.IntN(count+4) // so about two storms in three have one
	for i := range count {
		e := pick(s.rng, weighted...)
		rng := s.rng.fork()
		all.Go(func() { e.run(s, rng) })
		if i == lullAt {
			s.lull(pick(s.rng, confirmedDue, confirmedDue, storedDue))
		}
		s.rng.sleep(0, pick(s.rng, 300*time.Millisecond, 3*time.Second))
	}
	all.Wait()
	close(over)
	watching.Wait()
}

// pollStages keeps the oracle up to date with what the gateway calls safe.
func (l *laptop) pollStages(over <-chan struct{}) {
	for {
		select {
		case <-over:
			return
		case <-time.After(1500 * time.Millisecond):
		}
		_ = withTimeout(context.Background(), time.Second, l.recordSafeSnapshots)
	}
}

// onOwner runs a job that may fail, and is sometimes cancelled early, as when a lid is closed.
func onOwner(job func(*laptop, context.Context, random) error) func(*schedule, random) {
	return func(s *schedule, rng random) {
		l := pick(rng, s.owners...)
		limit := 40 * time.Second
		if rng.oneIn(4) {
			limit = rng.between(0, time.Second)
		}
		if err := withTimeout(context.Background(), limit, func(ctx context.Context) error { return job(l, ctx, rng) }); err != nil {
			s.count("jobs cut short", "%s: %v", l.name, err)
		}
	}
}

func (l *laptop) tryBackup(ctx context.Context, rng random) error {
	if l.smallBuffer && rng.oneIn(2) && l.bufferFills.Add(1) <= 2 {
		return l.backUp(ctx, rng, 2500<<10)
	}
	return l.backUp(ctx, rng, 1+rng.IntN(300<<10))
}

func (l *laptop) tryRestore(ctx context.Context, rng random) error {
	if expected := l.oracle.expected(); len(expected) > 0 {
		return l.restore(ctx, pick(rng, expected...))
	}
	return nil
}

func (l *laptop) loseCache(context.Context, random) error {
	l.count("caches lost", "%s", l.name)
	return os.RemoveAll(l.folders.Cache)
}

func (l *laptop) undelete(context.Context, random) error {
	// Holders empty their trash without a word, so the gateway has to ask them first.
	defer l.world.beginIntermittent()()
	back, err := command(l.home, agent.CallUndelete, agent.Undelete{})
	if err == nil {
		l.count("undeletions", "%s: %+v", l.name, back)
	}
	return err
}

// anyHome favours the owners, where most is going on.
func (s *schedule) anyHome(rng random) *home {
	if rng.oneIn(4) {
		return pick(rng, s.owners...).home
	}
	return pick(rng, s.living()...)
}

func onGateway(run func(*home, random)) func(*schedule, random) {
	return func(s *schedule, rng random) {
		if h := s.anyHome(rng); h.controlMu.TryLock() {
			defer h.controlMu.Unlock()
			if h.process != nil {
				run(h, rng)
			}
		}
	}
}

const longestWait = 6 * time.Second

// awaitSync waits until a disk is in the middle of a sync, or for longestWait at most.
func awaitSync(d *disk, rng random) {
	limit := time.After(rng.between(0, longestWait))
	for range 1 + rng.IntN(6) {
		select {
		case <-d.busy.Next():
		case <-limit:
			return
		}
	}
	rng.sleep(0, pick(rng, time.Millisecond, healthy.slowest))
}

// unsyncedSurvival returns the choice of which unsynced changes survive a power cut: none, or about half.
func unsyncedSurvival(rng random) func() bool {
	harsh := rng.oneIn(2)
	return func() bool { return !harsh && rng.oneIn(2) }
}

// crash is sometimes followed by a power cut, which takes what the dead process
// had written and the new one has taken for durable.
func (h *home) crash(rng random) {
	awaitSync(h.usb, rng)
	h.count("kills", "%s", h.name)
	h.kill(nil)
	h.outage(rng)
	h.start()
	if rng.oneIn(3) {
		rng.sleep(0, 5*time.Second)
		h.cutPower(rng)
	}
}

func (h *home) cutPower(rng random) {
	awaitSync(h.usb, rng)
	h.unplug(rng)
	h.outage(rng)
	h.start()
}

func (h *home) unplug(rng random) {
	h.count("power cuts", "%s", h.name)
	h.kill(func(flash, usb *image) (*image, *image) {
		return flash.afterPowerCut(rng, unsyncedSurvival(rng)), usb.afterPowerCut(rng, unsyncedSurvival(rng))
	})
}

// blackOut cuts the power of all the homes at once, which no redundancy covers.
func (s *schedule) blackOut(rng random) {
	var all sync.WaitGroup
	for _, h := range s.living() {
		rng := rng.fork()
		if h.controlMu.TryLock() {
			all.Go(func() {
				defer h.controlMu.Unlock()
				if h.process == nil {
					return
				}
				if l := h.laptop; l != nil && l.blockDisk != nil {
					l.close(rng, true)
					defer l.wake()
				}
				h.unplug(rng)
				rng.sleep(0, time.Second)
				h.start()
			})
		}
	}
	all.Wait()
}

func (h *home) loseIndex(rng random) {
	h.count("indexes lost or damaged", "%s", h.name)
	h.kill(nil)
	if rng.oneIn(2) {
		must(buffer.DropIndex(h.usb.root))
	}
	for _, path := range lab.Files(filepath.Join(h.usb.root, "index")) {
		if rng.oneIn(2) {
			h.notef("rot in %s", path)
			h.usb.rot(path, rng)
		}
	}
	h.outage(rng)
	h.start()
}

// sleepOrRestart closes a holding laptop's lid or cuts its power, or else restarts the gateway.
func (h *home) sleepOrRestart(rng random) {
	l := h.laptop
	if l == nil || l.blockDisk == nil {
		h.count("restarts", "%s", h.name)
		h.stop()
		h.kill(nil)
		h.outage(rng)
		h.start()
		return
	}
	awaitSync(l.blockDisk, rng)
	l.close(rng, rng.oneIn(2))
	h.outage(rng)
	l.wake()
}

func (l *laptop) close(rng random, unplugged bool) {
	l.count("holding laptops stopped", "%s, unplugged %t", l.name, unplugged)
	rng.sleep(0, time.Microsecond)
	left := l.blockDisk.freeze()
	l.sleep()
	if unplugged {
		left = left.afterPowerCut(rng, unsyncedSurvival(rng))
	}
	l.blockDisk.loadImage(left)
}

func (s *schedule) fillDisk(rng random) {
	h := s.anyHome(rng)
	if !s.smallBuffer && h.laptop != nil && h.laptop.dataset != nil {
		return
	}
	free := pick(rng, 0, diskguard.Floor/3, diskguard.Floor, diskguard.Floor+rng.Int64N(1<<20))
	s.count("full disks", "%s: %d bytes free", h.name, free)
	h.usb.set(func(d *health) { d.free = free })
	s.outage(rng)
	h.usb.set(func(d *health) { d.free = ampleSpace })
}

func (s *schedule) failDisk(rng random) {
	h := s.anyHome(rng)
	d := h.usb
	if h.laptop != nil && h.laptop.blockDisk != nil && rng.oneIn(3) {
		d = h.laptop.blockDisk
	}
	failing := pick(rng, 0, 1, 3, 10)
	slowest := pick(rng, healthy.slowest, healthy.slowest, time.Second)
	s.count("failing disks", "%s: one sync in %d fails, and takes up to %v", d.root, failing, slowest)
	defer s.world.beginIntermittent()()
	d.set(func(d *health) { d.failing, d.slowest = failing, slowest })
	spell(rng)
	d.set(func(d *health) { d.failing, d.slowest = healthy.failing, healthy.slowest })
}

func (s *schedule) partition(rng random) {
	apart := map[netip.AddrPort]bool{}
	oneWay := rng.oneIn(4)
	var names []string
	for range 1 + rng.IntN(3) {
		h := s.anyHome(rng)
		apart[h.wan] = true
		names = append(names, h.name)
	}
	s.count("partitions", "%v, one way %t", names, oneWay)
	defer s.notef("%v are back", names)
	defer s.world.dropPackets(func(from, to netip.AddrPort) bool {
		if oneWay {
			return apart[from] && !apart[to]
		}
		return apart[from] != apart[to]
	})()
	s.outage(rng)
}

func (s *schedule) losePackets(rng random) {
	share := pick(rng, 3, 8, 20)
	s.count("spells of packet loss", "one in %d", share)
	defer s.world.beginIntermittent()()
	defer s.world.dropPackets(func(_, _ netip.AddrPort) bool { return s.world.timingRNG.oneIn(share) })()
	spell(rng)
}

func (s *schedule) jumpClock(rng random) {
	by := pick(rng, time.Minute, time.Hour, 20*24*time.Hour, 3*365*24*time.Hour)
	by = pick(rng, by, -by)
	s.count("clock jumps", "%v", by)
	skew.Add(int64(by))
}
