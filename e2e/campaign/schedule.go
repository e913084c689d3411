//go:build linux

package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/porch-backup/porch/agent"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/fault"
	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/wan/circle"
)

// recoveryTimeout is how long anything may take once the faults have ended.
const recoveryTimeout = 6 * time.Minute

// schedule is a circle, and what happens to it: rounds of faults, each followed by
// a quiet time in which it must repair itself, and at the end the loss of an owner's
// home or of its holders.
type schedule struct {
	*journal
	world *world
	// rng is the main goroutine's alone, so that a seed always plans the same faults.
	rng random
	// successionRNG is the same for the faults of whichever home coordinates.
	successionRNG random
	// phoneRNG is the same for the phone, which is nil in half the schedules.
	phoneRNG  random
	phone     atomic.Pointer[phone]
	flags     []string
	size      int
	goneAfter time.Duration
	// disaster is nil if the schedule ends with a fire at an owner's.
	disaster *disaster
	// parity is n - k. With a small buffer the intake has to wait, and a gateway
	// may then let go of an archive that has only half its spare blocks.
	parity      int
	auto        bool
	smallBuffer bool
	// bufferFills counts the backups that were to fill a buffer.
	bufferFills atomic.Int32

	// host is the founder, which may since have lost the role or left.
	host *home
	// owners make backups. recoverable are those and the host: the homes that are recovered after a fire.
	owners, recoverable []*laptop
	ticket              string

	// silentDamage is set from rot, or the like, until the circle is whole again.
	silentDamage atomic.Bool
	// lullMu is locked during a lull. checked fires after each check of the claims.
	lullMu   sync.RWMutex
	checked  wake.Signal
	verifier verifier

	mu    sync.Mutex
	homes []*home
	made  int
	// damaged homes have lost blocks since the circle was last whole.
	damaged map[*home]bool
}

func newSchedule(seed uint64, dir string, j *journal) *schedule {
	rng := newRandom(seed)
	s := &schedule{journal: j, world: newWorld(rng.fork()), rng: rng, smallBuffer: rng.oneIn(8), damaged: map[*home]bool{}}
	s.successionRNG = newRandom(^seed)
	s.phoneRNG = newRandom(seed + 1<<62)
	fault.Install(s.world)
	code := pick(rng, [2]int{1, 2}, [2]int{2, 3}, [2]int{2, 3}, [2]int{2, 4}, [2]int{3, 5})
	k, n := code[0], code[1]
	s.size = n + 1 + rng.IntN(2)
	s.parity = n - k
	redundancy := fmt.Sprintf("%d/%d", k, n)
	if rng.oneIn(5) {
		redundancy = "auto"
		s.auto = true
	}
	buffer := "16MiB"
	if s.smallBuffer {
		buffer = "4MiB"
	}
	s.goneAfter = pick(rng, 20*time.Second, 40*time.Second)
	s.disaster = disasterOf(seed)
	s.flags = []string{
		"--redundancy", redundancy, "--buffer-size", buffer, "--offer", "1GB", "--upload-rate", pick(rng, "2mbit", "8mbit", "auto"),
		"--heartbeat", heartbeat.String(), "--gone-after", s.goneAfter.String(), "--check-interval", checkInterval.String(),
		"--keep-deleted", pick(rng, "10s", "1m", "14d"),
		// After a jump of the date, the warning of a quiet laptop would hide a false ok.
		"--quiet-after", "0",
	}
	j.notef("seed %d in %s: %d homes, small buffer %t, %v", seed, dir, s.size, s.smallBuffer, s.flags)
	return s
}

func (s *schedule) run() {
	s.createCircle()
	s.addPhone()
	go s.monitor(s.rng.fork())
	for range pick(s.rng, 1, 1, 1, 2) {
		s.injectFaults()
		if s.rng.oneIn(6) {
			s.awaitCheck(confirmedDue) // while the homes that are gone have not been replaced
		}
		s.awaitRecovery()
	}
	if s.disaster != nil {
		s.strike(*s.disaster)
		return
	}
	s.burnOwner()
	s.verify()
	if s.host.neverReturns || s.tallied(checksMade) == 0 {
		s.awaitCheck(confirmedDue) // of a catalogue that was rebuilt from the holders that are left
	}
}

func (s *schedule) living() []*home {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.homes)
}

// await repeats a step until it works.
func (s *schedule) await(what string, step func(context.Context) error) {
	s.retryOrFail(stuck, what, step)
}

func (s *schedule) retryOrFail(orElse verdict, what string, step func(context.Context) error) {
	var last error
	deadline := time.Now().Add(recoveryTimeout)
	pause := 100 * time.Millisecond
	for time.Now().Before(deadline) {
		last = withTimeout(context.Background(), 2*time.Minute, step)
		if last == nil {
			return
		}
		time.Sleep(pause)
		pause = min(2*pause, 3*time.Second)
	}
	for _, h := range s.living() {
		status, err := h.status()
		s.notef("%s: %+v %v", h.name, status, err)
	}
	s.failf(orElse, "waiting until %s: %.400v", what, last)
}

func (s *schedule) createCircle() {
	s.host = s.add()
	s.host.setUp()
	for range s.size - 1 {
		s.add()
	}
	s.recoverable = []*laptop{s.host.laptop}
	for i := range pick(s.rng, 1, 1, 2) {
		h := s.homes[i+1]
		if i == 0 && s.rng.oneIn(4) && !s.mustLoseFounder() {
			h = s.host
		} else {
			h.setUp()
			s.recoverable = append(s.recoverable, h.laptop)
		}
		h.laptop.dataset = &dataset{dir: h.path("album"), files: files{}}
		s.owners = append(s.owners, h.laptop)
	}
	for _, h := range s.homes {
		if s.rng.oneIn(3) {
			if h.laptop == nil {
				h.setUp()
			}
			h.laptop.blockDisk = s.world.newDisk(h.path("shelf"))
			h.laptop.wake()
		}
	}
	if s.rng.oneIn(2) {
		s.awaitRecovery()
	}
}

func (s *schedule) mustLoseFounder() bool { return s.disaster != nil && s.disaster.first == burnt }

// add starts a home, and brings it into the circle.
func (s *schedule) add() *home {
	s.made++
	h := s.newHome(fmt.Sprint("home", s.made))
	h.start()
	s.await(h.name+" is in the circle", func(context.Context) error {
		if err := h.ready(); err != nil || s.host == nil {
			return err
		}
		invitation, err := command(cmp.Or(s.coordinator(), s.host), agent.CallInvite, circle.DefaultInvite())
		if err == nil {
			s.ticket = invitation.Ticket
			_, err = command(h, agent.CallJoin, s.ticket)
		}
		return err
	})
	s.mu.Lock()
	defer s.mu.Unlock()
	s.homes = append(s.homes, h)
	return h
}

// awaitRecovery replaces the homes that are gone, waits until every archive has all its
// blocks again, restores, and makes a backup. Nobody touches a gateway meanwhile.
func (s *schedule) awaitRecovery() {
	s.notef("awaiting recovery")
	s.awaitOneCoordinator()
	for len(s.living()) < s.size {
		s.add()
	}
	s.await("the circle is whole", s.checkFullRedundancy)
	s.await("the phone's box is whole", s.phone.Load().checkFullRedundancy)
	// Verify first: the next backup would hide a loss by sending the data again.
	s.verify()
	for _, l := range s.owners {
		// Rot in what never got offsite has been found by now, as the coder reads it all.
		l.oracle.noteRotFound()
		s.await(l.name+" has made a backup", func(ctx context.Context) error { return l.backUp(ctx, s.rng.fork(), 100<<10) })
	}
	s.await("the circle is whole", s.checkFullRedundancy)
	for _, l := range s.owners {
		l.oracle.noteSafe(l.oracle.lossCount(), func(archive.Name) bool { return true })
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	clear(s.damaged)
	s.silentDamage.Store(false)
}

// verify restores every snapshot that the oracle lists.
func (s *schedule) verify() {
	for _, l := range s.owners {
		l.ownPhone().verify()
		for _, p := range l.oracle.expected() {
			// With gone_after in seconds, a coordinator that has just started may give up a
			// holder that is only slow to call, and take it back a moment later.
			s.retryOrFail(broken, l.name+" restores "+p.id(), func(ctx context.Context) error {
				err := l.restore(ctx, p)
				if err != nil {
					s.count("restores that had to be repeated", "%s: %v", l.name, err)
				}
				return err
			})
		}
	}
}

// burnOwner burns an owner's home, and as many others as the first rule allows.
// The founder is sometimes among them, and is then not always recovered.
func (s *schedule) burnOwner() {
	s.notef("fire")
	owner := s.owners[0]
	homes := slices.DeleteFunc(s.living(), func(h *home) bool { return h == owner.home })
	s.rng.Shuffle(len(homes), func(i, j int) { homes[i], homes[j] = homes[j], homes[i] })
	switch s.rng.IntN(3) {
	case 0:
		s.blackOut(s.rng.fork())
	case 1:
		owner.workWithout(homes[0], s.rng.fork())
		homes = homes[1:]
	}
	if i := slices.Index(homes, s.host); i >= 0 && s.rng.oneIn(3) {
		s.count("founders that never returned from a fire", "%s", s.host.name)
		s.host.neverReturns = true
		homes[0], homes[i] = homes[i], homes[0]
	}
	s.smallBuffer = false
	var all sync.WaitGroup
	for _, h := range append([]*home{owner.home}, homes...) {
		rng := s.rng.fork()
		if !s.isDamaged(h) && s.tryMarkDamaged(h) {
			all.Go(func() {
				h.controlMu.Lock()
				defer h.controlMu.Unlock()
				h.burn(rng)
			})
		}
	}
	all.Wait()
}

// workWithout prunes and backs up while one home is away, which comes back just
// too late for the fire. Whatever is called safe or deleted too early is then lost.
func (l *laptop) workWithout(away *home, rng random) {
	l.count("fires with a home away", "%s", away.name)
	back := l.world.dropPackets(func(from, to netip.AddrPort) bool { return from == away.wan || to == away.wan })
	_ = withTimeout(context.Background(), 5*time.Second, func(ctx context.Context) error {
		return errors.Join(l.prune(ctx, rng), l.prune(ctx, rng), l.backUp(ctx, rng, 50<<10))
	})
	rng.sleep(12*time.Second, 16*time.Second) // in which the shortest trash is emptied
	_ = withTimeout(context.Background(), time.Second, l.recordSafeSnapshots)
	time.AfterFunc(longestWait+time.Second, back)
}

// address returns a ticket as a person would find one: the one that was kept, or a friend's.
func (s *schedule) address(rng random) (string, error) {
	if rng.oneIn(2) {
		return s.ticket, nil
	}
	invitation, err := command(pick(rng, s.living()...), agent.CallStatus, wire.None{})
	if err == nil && invitation.Circle.Address == "" {
		err = errors.New("that friend is in no circle")
	}
	return invitation.Circle.Address, err
}

func stacks() string {
	buf := make([]byte, 4<<20)
	return string(buf[:runtime.Stack(buf, true)])
}
