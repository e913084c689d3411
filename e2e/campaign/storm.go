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

// episode is one job or fault, from its start to its end.
type episode struct {
	weight int
	play   func(*schedule, dice)
}

var episodes = []episode{
	{14, onOwner((*laptop).tryBackup)},
	{7, onOwner((*laptop).prune)},
	{2, onOwner((*laptop).tryRestore)},
	{1, onOwner((*laptop).loseCache)},
	{1, onOwner((*laptop).undelete)},

	{5, onGateway((*home).crash)},
	{8, onGateway((*home).cutPower)},
	{1, (*schedule).blackOut},
	{2, onGateway((*home).loseIndex)},
	{3, onGateway((*home).nap)},
	{2, (*schedule).fillDisk},
	{3, (*schedule).failDisk},
	{3, (*schedule).partition},
	{2, (*schedule).losePackets},
	{2, (*schedule).jumpClock},

	{2, harming((*home).burn)},
	{2, harming((*home).swapDisk)},
	{3, harming((*home).rot)},
	{1, harming((*home).leave)},
}

// storm starts episodes at random for a while, and waits for them to end.
func (s *schedule) storm() {
	s.notef("storm")
	var (
		lots []episode
		all  sync.WaitGroup
	)
	for _, e := range episodes {
		// Each storm lacks some kinds, and so has more of the others.
		if e.weight > 5 || !s.luck.oneIn(3) {
			lots = append(lots, slices.Repeat([]episode{e}, e.weight)...)
		}
	}
	over := make(chan struct{})
	var watching sync.WaitGroup
	for _, l := range s.owners {
		watching.Go(func() { l.watch(over) })
	}
	for range 12 + s.luck.IntN(20) {
		e, luck := pick(s.luck, lots...), s.luck.fork()
		all.Go(func() { e.play(s, luck) })
		s.luck.sleep(0, pick(s.luck, 300*time.Millisecond, 3*time.Second))
	}
	all.Wait()
	close(over)
	watching.Wait()
}

// watch keeps the ledger up to date with what the gateway calls safe.
func (l *laptop) watch(over <-chan struct{}) {
	for {
		select {
		case <-over:
			return
		case <-time.After(1500 * time.Millisecond):
		}
		_ = within(context.Background(), time.Second, l.lookAtStages)
	}
}

// onOwner runs a job that may fail, and whose lid is sometimes closed on it.
func onOwner(job func(*laptop, context.Context, dice) error) func(*schedule, dice) {
	return func(s *schedule, luck dice) {
		l, limit := pick(luck, s.owners...), 40*time.Second
		if luck.oneIn(4) {
			limit = luck.between(0, time.Second)
		}
		if err := within(context.Background(), limit, func(ctx context.Context) error { return job(l, ctx, luck) }); err != nil {
			s.count("jobs cut short", "%s: %v", l.name, err)
		}
	}
}

func (l *laptop) tryBackup(ctx context.Context, luck dice) error {
	if l.crowded && luck.oneIn(2) && l.floods.Add(1) <= 2 {
		return l.backUp(ctx, luck, 2500<<10)
	}
	return l.backUp(ctx, luck, 1+luck.IntN(300<<10))
}

func (l *laptop) tryRestore(ctx context.Context, luck dice) error {
	if promises := l.ledger.promises(); len(promises) > 0 {
		return l.restore(ctx, pick(luck, promises...))
	}
	return nil
}

func (l *laptop) loseCache(context.Context, dice) error {
	l.count("caches lost", "%s", l.name)
	return os.RemoveAll(l.folders.Cache)
}

func (l *laptop) undelete(context.Context, dice) error {
	back, err := command(l.home, agent.CallUndelete, agent.Undelete{})
	if err == nil {
		l.count("undeletions", "%s: %+v", l.name, back)
	}
	return err
}

// anyHome favours the owners, where most is going on.
func (s *schedule) anyHome(luck dice) *home {
	if luck.oneIn(4) {
		return pick(luck, s.owners...).home
	}
	return pick(luck, s.living()...)
}

func onGateway(play func(*home, dice)) func(*schedule, dice) {
	return func(s *schedule, luck dice) {
		if h := s.anyHome(luck); h.hands.TryLock() {
			defer h.hands.Unlock()
			if h.process != nil {
				play(h, luck)
			}
		}
	}
}

// outage is mostly short, and now and then long enough to count as a loss.
func outage(luck dice) {
	if luck.oneIn(16) {
		luck.sleep(20*time.Second, time.Minute)
	} else {
		luck.sleep(0, pick(luck, time.Second, 4*time.Second, 12*time.Second))
	}
}

const longestWait = 6 * time.Second

// midWork waits, for a while, until a disk is in the middle of something.
func midWork(d *disk, luck dice) {
	limit := time.After(luck.between(0, longestWait))
	for range 1 + luck.IntN(6) {
		select {
		case <-d.busy.Next():
		case <-limit:
			return
		}
	}
	luck.sleep(0, pick(luck, time.Millisecond, sound.slowest))
}

func sparing(luck dice) func() bool {
	harsh := luck.oneIn(2)
	return func() bool { return !harsh && luck.oneIn(2) }
}

// crash is sometimes followed by a power cut, which takes what the dead process
// had written and the new one has taken for durable.
func (h *home) crash(luck dice) {
	midWork(h.usb, luck)
	h.count("kills", "%s", h.name)
	h.kill(nil)
	outage(luck)
	if h.start(); luck.oneIn(3) {
		luck.sleep(0, 5*time.Second)
		h.cutPower(luck)
	}
}

func (h *home) cutPower(luck dice) {
	midWork(h.usb, luck)
	h.unplug(luck)
	outage(luck)
	h.start()
}

func (h *home) unplug(luck dice) {
	h.count("power cuts", "%s", h.name)
	h.kill(func(flash, usb *image) (*image, *image) {
		return flash.cut(luck, sparing(luck)), usb.cut(luck, sparing(luck))
	})
}

// blackOut cuts the power of all the homes at once, which no redundancy covers.
func (s *schedule) blackOut(luck dice) {
	var all sync.WaitGroup
	for _, h := range s.living() {
		if luck := luck.fork(); h.hands.TryLock() {
			all.Go(func() {
				defer h.hands.Unlock()
				if h.process == nil {
					return
				}
				if l := h.laptop; l != nil && l.shelf != nil {
					l.close(luck, true)
					defer l.wake()
				}
				h.unplug(luck)
				luck.sleep(0, time.Second)
				h.start()
			})
		}
	}
	all.Wait()
}

func (h *home) loseIndex(luck dice) {
	h.count("indexes lost or damaged", "%s", h.name)
	if h.kill(nil); luck.oneIn(2) {
		must(buffer.DropIndex(h.usb.root))
	}
	for _, path := range lab.Files(filepath.Join(h.usb.root, "index")) {
		if luck.oneIn(2) {
			h.notef("rot in %s", path)
			h.usb.rot(path, luck)
		}
	}
	outage(luck)
	h.start()
}

// nap closes a holding laptop's lid or cuts its power, or else restarts the gateway.
func (h *home) nap(luck dice) {
	l := h.laptop
	if l == nil || l.shelf == nil {
		h.count("restarts", "%s", h.name)
		h.stop()
		h.kill(nil)
		outage(luck)
		h.start()
		return
	}
	midWork(l.shelf, luck)
	l.close(luck, luck.oneIn(2))
	outage(luck)
	l.wake()
}

func (l *laptop) close(luck dice, unplugged bool) {
	l.count("holding laptops stopped", "%s, unplugged %t", l.name, unplugged)
	luck.sleep(0, time.Microsecond)
	left := l.shelf.freeze()
	if l.sleep(); unplugged {
		left = left.cut(luck, sparing(luck))
	}
	l.shelf.lay(left)
}

func (s *schedule) fillDisk(luck dice) {
	h := s.anyHome(luck)
	if !s.crowded && h.laptop != nil && h.laptop.album != nil {
		return
	}
	free := pick(luck, 0, diskguard.Floor/3, diskguard.Floor, diskguard.Floor+luck.Int64N(1<<20))
	s.count("full disks", "%s: %d bytes free", h.name, free)
	h.usb.set(func(d *health) { d.free = free })
	outage(luck)
	h.usb.set(func(d *health) { d.free = plenty })
}

func (s *schedule) failDisk(luck dice) {
	h := s.anyHome(luck)
	d := h.usb
	if h.laptop != nil && h.laptop.shelf != nil && luck.oneIn(3) {
		d = h.laptop.shelf
	}
	failing, slowest := pick(luck, 0, 1, 3, 10), pick(luck, sound.slowest, sound.slowest, time.Second)
	s.count("failing disks", "%s: one sync in %d fails, and takes up to %v", d.root, failing, slowest)
	d.set(func(d *health) { d.failing, d.slowest = failing, slowest })
	outage(luck)
	d.set(func(d *health) { d.failing, d.slowest = sound.failing, sound.slowest })
}

func (s *schedule) partition(luck dice) {
	apart, oneWay := map[netip.AddrPort]bool{}, luck.oneIn(4)
	var names []string
	for range 1 + luck.IntN(3) {
		h := s.anyHome(luck)
		apart[h.wan], names = true, append(names, h.name)
	}
	s.count("partitions", "%v, one way %t", names, oneWay)
	defer s.notef("%v are back", names)
	defer s.world.sift(func(from, to netip.AddrPort) bool { return apart[from] != apart[to] && (apart[from] || !oneWay) })()
	outage(luck)
}

func (s *schedule) losePackets(luck dice) {
	share := pick(luck, 3, 8, 20)
	s.count("spells of packet loss", "one in %d", share)
	defer s.world.sift(func(_, _ netip.AddrPort) bool { return s.world.noise.oneIn(share) })()
	outage(luck)
}

func (s *schedule) jumpClock(luck dice) {
	by := pick(luck, time.Minute, time.Hour, 20*24*time.Hour, 3*365*24*time.Hour)
	by = pick(luck, by, -by)
	s.count("clock jumps", "%v", by)
	skew.Add(int64(by))
}
