//go:build linux

package main

import (
	"context"
	"fmt"
	"net/netip"
	"sync"
	"time"

	"github.com/porch-backup/porch/internal/fault"
	"github.com/porch-backup/porch/wan/circle"
)

// What measureIdle reports: the bytes a day of the member that sends and receives most.
const (
	idleCoordinated = "bytes a day with the coordinator"
	idleAlone       = "bytes a day without it"
	// idleReturn is in seconds.
	idleReturn = "seconds until all have noticed its return"
)

// idleWindow is how long each measurement lasts, and so does the wait before it. An idle
// gateway repeats itself every ten heartbeats.
const idleWindow = 10 * circle.DefaultHeartbeat

// measureIdle counts the traffic of a circle with default settings in which every home
// has a backup, first with its coordinator and then with that switched off.
func measureIdle(seed uint64, homes int, j *journal) {
	rng := newRandom(seed)
	s := &schedule{journal: j, world: newWorld(rng.fork()), rng: rng, damaged: map[*home]bool{}}
	fault.Install(s.world)
	s.flags = []string{"--redundancy", fmt.Sprintf("%d/%d", homes/2, homes-1), "--buffer-size", "16MiB", "--offer", "1GB"}
	s.host = s.add()
	for range homes - 1 {
		s.add()
	}
	for _, h := range s.homes {
		h.setUp()
		h.laptop.dataset = &dataset{dir: h.path("album"), files: files{}}
		s.await(h.name+" has made a backup", func(ctx context.Context) error { return h.laptop.backUp(ctx, rng.fork(), 10<<10) })
	}
	members := s.homes[1:]
	j.record(idleCoordinated, s.busiest(members))
	s.host.kill(nil)
	j.record(idleAlone, s.busiest(members))

	s.host.start()
	began := time.Now()
	for _, h := range s.homes {
		s.await(h.name+" sees all the others", func(context.Context) error {
			st, err := h.status()
			allBack := st.Circle.Coordinated && st.Circle.HomesOnline == homes-1
			if err == nil && !allBack {
				err = fmt.Errorf("%d homes are online: %s", st.Circle.HomesOnline, st.Summary)
			}
			return err
		})
	}
	j.record(idleReturn, int(time.Since(began).Seconds()))
}

// busiest returns the most bytes a day that one of some homes sends and receives.
func (s *schedule) busiest(homes []*home) (most int) {
	const headers = 14 + 20 + 8 // Ethernet, IPv4 and UDP
	time.Sleep(idleWindow)
	var mu sync.Mutex
	bytes := map[netip.AddrPort]int{}
	s.world.meter.Store(new(func(from, to netip.AddrPort, size int) {
		mu.Lock()
		defer mu.Unlock()
		bytes[from] += size + headers
		bytes[to] += size + headers
	}))
	time.Sleep(idleWindow)
	s.world.meter.Store(nil)
	mu.Lock()
	defer mu.Unlock()
	for _, h := range homes {
		most = max(most, bytes[h.wan]*int(24*time.Hour/idleWindow))
	}
	return most
}

func (j *journal) record(kind string, value int) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.report.Counts[kind] = value
}
