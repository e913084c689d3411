package e2e_test

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"os"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/porch-backup/porch/coordinator/admin"
	"github.com/porch-backup/porch/coordinator/daemon"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/wan"
	"github.com/porch-backup/porch/wan/circle"
)

// syntheticFleet is synthetic gateways on one real coordinator. Each has its own key,
// socket and QUIC connection on loopback, and makes the calls that porchd makes.
// It holds no data, and does not check the records' signatures.
type syntheticFleet struct {
	testing.TB
	coordinator *lab.Coordinator
	heartbeat   time.Duration
	ticket      circle.Ticket
	nodes       []*wan.Node
	ctx         context.Context
	beating     sync.WaitGroup
	// gate holds back the gateways that have lost their connection.
	gate sync.RWMutex
	// answered counts the gateways whose last heartbeat was, and current those that
	// it brought no news. grouped counts those that know their own group.
	answered, current, grouped atomic.Int64
}

func newSyntheticFleet(t testing.TB, heartbeat, limit time.Duration) *syntheticFleet {
	c := &syntheticFleet{TB: t, heartbeat: heartbeat, coordinator: lab.NewCoordinator(t, "--heartbeat", heartbeat.String(), "--log-level", "warn").Start()}
	c.ticket, _ = circle.ParseTicket(c.coordinator.Run("invite", "--uses", "10000").OK())
	var cancel context.CancelFunc
	c.ctx, cancel = context.WithTimeout(t.Context(), limit)
	t.Cleanup(func() {
		cancel()
		c.beating.Wait()
		for _, node := range c.nodes {
			c.beating.Go(func() { _ = node.Close() })
		}
		c.beating.Wait()
	})
	return c
}

// grow enrols gateways up to a size, and waits until all know their groups.
func (c *syntheticFleet) grow(size int) {
	var joins errgroup.Group
	joins.SetLimit(128)
	for len(c.nodes) < size {
		signer := identity.NewSigner()
		var secret identity.Secret
		_, _ = rand.Read(secret[:])
		var joined atomic.Bool
		node, err := wan.Listen(wan.Config{Signer: signer, Listen: "127.0.0.1:0", Handler: wire.NewMux(), Helpers: func() []wan.Contact {
			if !joined.Load() || !c.gate.TryRLock() {
				return nil
			}
			defer c.gate.RUnlock()
			return c.ticket.Coordinators
		}})
		if err != nil {
			c.Fatal(err)
		}
		c.nodes = append(c.nodes, node)
		joins.Go(func() error {
			to := node.Peer(c.ticket.Coordinators[0])
			report := circle.Report{
				Addrs: node.Addrs(), Warrant: new(secret.Warrant(signer.Key(), 1)), K: 16, N: 22, Version: "load", NAT: wan.NATMapped, Stock: &circle.Stock{Free: 1e12},
			}
			for backoff := (wake.Backoff{Most: time.Second}); ; {
				_, err := circle.CallJoin.Do(c.ctx, to, circle.Join{Secret: c.ticket.Secret, Report: report})
				if err == nil {
					joined.Store(true)
					c.beating.Go(func() { c.beat(to, report) })
				}
				if err == nil || wire.Answered(err) || !wake.Wait(c.ctx, backoff.Next()) {
					return err
				}
			}
		})
	}
	if err := joins.Wait(); err != nil {
		c.Fatal(err)
	}
	c.await("all have groups", func(f admin.Fleet) bool { return f.Groups == size && c.grouped.Load() == int64(size) })
}

// updateCount keeps a count of the gateways for which something holds.
func updateCount(count *atomic.Int64, was *bool, is bool) {
	if is && !*was {
		count.Add(1)
	} else if *was && !is {
		count.Add(-1)
	}
	*was = is
}

// beat paces itself as package roster does.
func (c *syntheticFleet) beat(to http.RoundTripper, report circle.Report) {
	var answered, current, grouped bool
	var retry circle.Retry
	beat := circle.Heartbeat{Report: report}
	homes := 0
	for pause := time.Duration(0); wake.Wait(c.ctx, pause); {
		beat.Wait = answered
		if !answered {
			c.gate.RLock()
			beat.Tag = 0
			c.gate.RUnlock()
		}
		ctx, cancel := context.WithTimeout(c.ctx, c.heartbeat+30*time.Second)
		pulse, err := circle.CallHeartbeat.Do(ctx, to, beat)
		cancel()
		updateCount(&c.answered, &answered, err == nil)
		updateCount(&c.current, &current, err == nil && pulse.View.Records == nil && pulse.View.Presence == nil && pulse.Signposts == nil)
		if err != nil {
			pause = retry.Next(c.heartbeat, homes)
			continue
		}
		retry.Reset()
		homes = pulse.Homes
		beat.Tag = pulse.Tag
		pause = 50 * time.Millisecond
		if pulse.Signposts != nil {
			beat.Signposts = pulse.Signposts.Digest()
		}
		if pulse.View.Records != nil {
			beat.Records, beat.Report.Stock = stockFor(pulse.View)
			updateCount(&c.grouped, &grouped, len(beat.Report.Stock.Uses) > 0)
		}
	}
}

// stockFor fills every slot that a view gives its home.
func stockFor(view circle.View) (digest circle.Digest, stock *circle.Stock) {
	stock = &circle.Stock{Free: 1e12}
	for _, signed := range view.Records {
		digest.Add(signed)
		record, _ := wire.Decode[circle.Record](signed.Body)
		if record.Group == nil {
			continue
		}
		if record.Group.ID.Owner() == view.You {
			stock.Uses = append(stock.Uses, record.Group.ID)
		}
		for slot, s := range record.Group.Slots {
			if s.Holder == view.You {
				stock.Shelves = append(stock.Shelves, circle.ShelfReport{Shelf: block.Shelf{Group: record.Group.ID, Slot: uint8(slot)}, Blocks: 3000, Bytes: 6e9})
			}
		}
	}
	return digest, stock
}

func (c *syntheticFleet) fleet() admin.Fleet {
	f, err := daemon.Call[admin.Fleet](c.ctx, daemon.Connect(daemon.Config{StateDir: c.coordinator.StateDir}), http.MethodGet, "status", admin.None{})
	if err != nil {
		c.Fatal(err)
	}
	return f
}

func (c *syntheticFleet) await(described string, is func(admin.Fleet) bool) {
	for f := c.fleet(); !is(f); f = c.fleet() {
		if !wake.Wait(c.ctx, c.heartbeat/8) {
			c.Fatalf("until %s: %d answered, %d current, %+v", described, c.answered.Load(), c.current.Load(), f)
		}
	}
}

// proc returns fields of one of the coordinator's files in /proc, added up.
func (c *syntheticFleet) proc(file string, fields ...int) (sum float64) {
	text, err := os.ReadFile(fmt.Sprintf("/proc/%d/%s", c.coordinator.Process.Pid(), file))
	for _, field := range fields {
		n, bad := strconv.ParseFloat(strings.Fields(string(text))[field], 64)
		sum += n
		err = errors.Join(err, bad)
	}
	if err != nil {
		c.Fatal(err)
	}
	return sum
}

func (c *syntheticFleet) resident() float64   { return c.proc("statm", 1) * float64(os.Getpagesize()) }
func (c *syntheticFleet) cpuSeconds() float64 { return c.proc("stat", 13, 14) / 100 }

func (c *syntheticFleet) traffic() (bytes float64) {
	for _, node := range c.nodes {
		sent, received := node.Traffic()
		bytes += float64(sent + received)
	}
	return bytes
}

// steady watches two heartbeats in which nothing happens. It returns the
// coordinator's CPU time and the bytes on the wire, per gateway and second.
func (c *syntheticFleet) steady() (cpu, bytes float64) {
	wake.Wait(c.ctx, c.heartbeat) // in which all hear of the last to come
	c.await("nobody gets news", func(admin.Fleet) bool { return c.current.Load() == int64(len(c.nodes)) })
	before := c.fleet()
	cpu = c.cpuSeconds()
	bytes = c.traffic()
	began := time.Now()
	wake.Wait(c.ctx, 2*c.heartbeat)
	each := float64(len(c.nodes)) * time.Since(began).Seconds()
	cpu = (c.cpuSeconds() - cpu) / each
	bytes = (c.traffic() - bytes) / each
	if after := c.fleet(); after.StoreCommits != before.StoreCommits || after.HomesOnline != len(c.nodes) || after.Heartbeats < before.Heartbeats+int64(len(c.nodes)) {
		c.Errorf("a steady fleet went from %+v to %+v", before, after)
	}
	return cpu, bytes
}

// stampede restarts the coordinator, and lets every gateway connect at one instant.
// It returns how long it took until all had an answer.
func (c *syntheticFleet) stampede() time.Duration {
	c.gate.Lock()
	func() {
		defer c.gate.Unlock()
		c.coordinator.Process.Stop().OK()
		lab.Eventually(c, func() error {
			return lab.Unless(c.answered.Load() == 0, "%d gateways have not noticed", c.answered.Load())
		})
		c.coordinator.Start()
	}()
	began := time.Now()
	size := len(c.nodes)
	c.await("all are back", func(f admin.Fleet) bool { return c.answered.Load() == int64(size) && f.HomesOnline == size })
	took := time.Since(began)
	if f := c.fleet(); f.Groups != size || f.GroupsAtRisk != 0 {
		c.Errorf("after the stampede: %+v", f)
	}
	return took
}

func TestFleetOfSyntheticGatewaysSurvivesAStampede(t *testing.T) {
	t.Parallel()
	c := newSyntheticFleet(t, 2*time.Second, lab.Patience)
	c.grow(80)
	c.stampede()
}

// BenchmarkFleetLoad is what scripts/bench-fleet runs. It ends by itself.
//
// A fleet is not steady until ten heartbeats after it has grown, when its last signposts
// are renewed. A restart renews them all, so at each size the stampede comes first.
func BenchmarkFleetLoad(b *testing.B) {
	for b.Loop() {
		c := newSyntheticFleet(b, 15*time.Second, 15*time.Minute)
		empty := c.resident()
		var cpus, memories, traffics, laters []float64
		for _, size := range []int{1000, 10_000} {
			began := time.Now()
			c.grow(size)
			memory := (c.resident() - empty) / float64(size)
			b.Logf("%d gateways enrolled in %.0f s, and each costs %.0f kB of memory.", size, time.Since(began).Seconds(), memory/1e3)
			b.Logf("After a restart all were back in %.0f s, for %.0f s of CPU and %.0f MB.", c.stampede().Seconds(), c.cpuSeconds(), c.resident()/1e6)
			cpu, bytes := c.steady()
			b.Logf("Each then costs %.1f µs of CPU and %.0f bytes a second.", 1e6*cpu, bytes)
			// A new connection probes for its packet size, at a pace set by its first round trips.
			_, later := c.steady()
			b.Logf("Some heartbeats later it is %.0f bytes a second.", later)
			cpus, memories, traffics, laters = append(cpus, cpu), append(memories, memory), append(traffics, bytes), append(laters, later)
		}
		b.ReportMetric(cpus[1]/cpus[0], "cpu-ratio")
		b.ReportMetric(memories[1]/memories[0], "memory-ratio")
		b.ReportMetric(traffics[1]/traffics[0], "traffic-ratio")
		b.ReportMetric(laters[1]/laters[0], "later-traffic-ratio")
	}
}
