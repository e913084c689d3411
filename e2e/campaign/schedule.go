//go:build linux

package main

import (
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
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/wan/circle"
)

// patience is how long anything may take once the faults have ended.
const patience = 6 * time.Minute

// schedule is a circle, and what happens to it: storms of faults, each followed by
// a calm in which it must mend itself, and at the end a fire.
type schedule struct {
	*journal
	world *world
	// luck is the main goroutine's alone, so that a seed always plans the same faults.
	luck  dice
	flags []string
	size  int
	// spare is n - k. In a crowded schedule the intake has to wait, and a gateway
	// may then let go of an archive that has only half its spare blocks.
	spare   int
	auto    bool
	crowded bool
	// floods counts the backups that were to fill a buffer.
	floods atomic.Int32

	host *home
	// owners make backups. guarded are those and the host: the homes that are recovered.
	owners, guarded []*laptop
	ticket          string

	mu    sync.Mutex
	homes []*home
	made  int
	// hurt homes have lost blocks since the circle was last whole.
	hurt map[*home]bool
}

func newSchedule(seed uint64, dir string, j *journal) *schedule {
	luck := newDice(seed)
	s := &schedule{journal: j, world: newWorld(luck.fork()), luck: luck, crowded: luck.oneIn(8), hurt: map[*home]bool{}}
	fault.Install(s.world)
	code := pick(luck, [2]int{1, 2}, [2]int{2, 3}, [2]int{2, 3}, [2]int{2, 4}, [2]int{3, 5})
	redundancy, buffer := fmt.Sprintf("%d/%d", code[0], code[1]), "16MiB"
	if s.size, s.spare = code[1]+1+luck.IntN(2), code[1]-code[0]; luck.oneIn(5) {
		redundancy, s.auto = "auto", true
	}
	if s.crowded {
		buffer = "4MiB"
	}
	s.flags = []string{
		"--redundancy", redundancy, "--buffer-size", buffer, "--offer", "1GB", "--upload-rate", pick(luck, "2mbit", "8mbit", "auto"),
		"--heartbeat", "2s", "--gone-after", pick(luck, "20s", "40s"), "--check-interval", "20s", "--keep-deleted", pick(luck, "10s", "1m", "14d"),
	}
	j.notef("seed %d in %s: %d homes, crowded %t, %v", seed, dir, s.size, s.crowded, s.flags)
	return s
}

func (s *schedule) run() {
	s.found()
	for range pick(s.luck, 1, 1, 1, 2) {
		s.storm()
		s.calm()
	}
	s.fire()
	s.verify()
}

func (s *schedule) living() []*home {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.homes)
}

// await repeats a step until it works.
func (s *schedule) await(what string, step func(context.Context) error) { s.insist(stuck, what, step) }

func (s *schedule) insist(orElse verdict, what string, step func(context.Context) error) {
	var last error
	for deadline, pause := time.Now().Add(patience), 100*time.Millisecond; time.Now().Before(deadline); pause = min(2*pause, 3*time.Second) {
		if last = within(context.Background(), 2*time.Minute, step); last == nil {
			return
		}
		time.Sleep(pause)
	}
	for _, h := range s.living() {
		status, err := h.status()
		s.notef("%s: %+v %v", h.name, status, err)
	}
	s.failf(orElse, "waiting until %s: %.400v", what, last)
}

func (s *schedule) found() {
	s.host = s.add()
	s.host.setUp()
	for range s.size - 1 {
		s.add()
	}
	s.guarded = []*laptop{s.host.laptop}
	for i := range pick(s.luck, 1, 1, 2) {
		h := s.homes[i+1]
		if i == 0 && s.luck.oneIn(4) {
			h = s.host
		} else {
			h.setUp()
			s.guarded = append(s.guarded, h.laptop)
		}
		h.laptop.album = &album{dir: h.path("album"), files: files{}}
		s.owners = append(s.owners, h.laptop)
	}
	for _, h := range s.homes {
		if s.luck.oneIn(3) {
			if h.laptop == nil {
				h.setUp()
			}
			h.laptop.shelf = s.world.newDisk(h.path("shelf"))
			h.laptop.wake()
		}
	}
	if s.luck.oneIn(2) {
		s.calm()
	}
}

// add starts a home, and brings it into the circle.
func (s *schedule) add() *home {
	s.made++
	h := s.newHome(fmt.Sprint("home", s.made))
	h.start()
	s.await(h.name+" is in the circle", func(context.Context) error {
		if err := h.ready(); err != nil || s.host == nil {
			return err
		}
		invitation, err := command(s.host, agent.CallInvite, circle.DefaultInvite())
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

// calm replaces the homes that are gone, waits until every archive has all its
// blocks again, restores, and makes a backup. Nobody touches a gateway meanwhile.
func (s *schedule) calm() {
	s.notef("calm")
	for len(s.living()) < s.size {
		s.add()
	}
	s.await("the circle is whole", s.whole)
	// The next backup would send again what was lost, and a recovery would empty the trash.
	s.verify()
	for _, l := range s.owners {
		// Rot in what never got offsite has been found by now, as the coder reads it all.
		l.ledger.heal()
		s.await(l.name+" has made a backup", func(ctx context.Context) error { return l.backUp(ctx, s.luck.fork(), 100<<10) })
	}
	s.await("the circle is whole", s.whole)
	for _, l := range s.owners {
		l.ledger.noteSafe(l.ledger.mark(), func(archive.Name) bool { return true })
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	clear(s.hurt)
}

// verify restores all that is owed.
func (s *schedule) verify() {
	for _, l := range s.owners {
		for _, p := range l.ledger.promises() {
			// With gone_after in seconds, a coordinator that has just started may give up a
			// holder that is only slow to call, and take it back a moment later.
			s.insist(broken, l.name+" restores "+p.id(), func(ctx context.Context) error {
				err := l.restore(ctx, p)
				if err != nil {
					s.count("restores that had to be repeated", "%s: %v", l.name, err)
				}
				return err
			})
		}
	}
}

// fire burns an owner's home, and as many others as the rule allows.
func (s *schedule) fire() {
	s.notef("fire")
	owner := s.owners[0]
	homes := slices.DeleteFunc(s.living(), func(h *home) bool { return h == owner.home })
	s.luck.Shuffle(len(homes), func(i, j int) { homes[i], homes[j] = homes[j], homes[i] })
	switch s.luck.IntN(3) {
	case 0:
		s.blackOut(s.luck.fork())
	case 1:
		owner.workWithout(homes[0], s.luck.fork())
		homes = homes[1:]
	}
	s.crowded = false
	var all sync.WaitGroup
	for _, h := range append([]*home{owner.home}, homes...) {
		if luck := s.luck.fork(); !s.isHurt(h) && s.mayHurt(h) {
			all.Go(func() {
				h.hands.Lock()
				defer h.hands.Unlock()
				h.burn(luck)
			})
		}
	}
	all.Wait()
}

// workWithout prunes and backs up while one home is away, which comes back just
// too late for the fire. Whatever is called safe or deleted too early is then lost.
func (l *laptop) workWithout(away *home, luck dice) {
	l.count("fires with a home away", "%s", away.name)
	back := l.world.sift(func(from, to netip.AddrPort) bool { return from == away.wan || to == away.wan })
	_ = within(context.Background(), 5*time.Second, func(ctx context.Context) error {
		return errors.Join(l.prune(ctx, luck), l.prune(ctx, luck), l.backUp(ctx, luck, 50<<10))
	})
	luck.sleep(12*time.Second, 16*time.Second) // in which the shortest trash is emptied
	_ = within(context.Background(), time.Second, l.lookAtStages)
	time.AfterFunc(longestWait+time.Second, back)
}

// address returns a ticket as a person would find one: the one that was kept, or a friend's.
func (s *schedule) address(luck dice) (string, error) {
	if luck.oneIn(2) {
		return s.ticket, nil
	}
	invitation, err := command(pick(luck, s.living()...), agent.CallStatus, wire.None{})
	if err == nil && invitation.Circle.Address == "" {
		err = errors.New("that friend is in no circle")
	}
	return invitation.Circle.Address, err
}

func stacks() string {
	buf := make([]byte, 4<<20)
	return string(buf[:runtime.Stack(buf, true)])
}
