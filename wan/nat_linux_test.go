package wan

import (
	"bytes"
	"context"
	"fmt"
	"net/http"
	"sync/atomic"
	"testing"
	"time"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/lab/need"
	"github.com/porch-backup/porch/internal/lab/netlab"
	"github.com/porch-backup/porch/internal/wire"
)

// startIn opens a node's socket inside a home.
func startIn(t *testing.T, home *netlab.Home, listen string, changes ...func(*Config)) (n *Node) {
	t.Helper()
	err := home.Gateway.Do(func() error {
		n = start(t, append(changes, func(c *Config) { c.Listen = listen + ":7451" })...)
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return n
}

func helpedBy(helpers ...*Node) func(*Config) {
	var contacts []Contact
	for _, h := range helpers {
		contacts = append(contacts, h.contact())
	}
	return func(c *Config) { c.Helpers = func() []Contact { return contacts } }
}

func TestRelayedPairGoesDirectWhenItCan(t *testing.T) {
	need.Time(t)
	t.Parallel()
	internet := netlab.New(t)
	middle, left, right := internet.Home(netlab.Public), internet.Home(netlab.Cone), internet.Home(netlab.Cone)
	internet.Nft(fmt.Sprintf(`table ip wall { chain forward { type filter hook forward priority 0; ip saddr %s ip daddr %s drop; }; }`, left.Addr(), right.Addr()))
	var forwarded atomic.Int64
	relay := startIn(t, middle, middle.Addr(), func(c *Config) {
		c.Handler = http.HandlerFunc(func(http.ResponseWriter, *http.Request) { t.Error("the relay saw a request") })
		c.Forward = func(_ identity.Key, size int) bool { return forwarded.Add(int64(size)) > 0 }
	})
	a, b := startIn(t, left, "192.168.0.2", helpedBy(relay)), startIn(t, right, "192.168.0.2", helpedBy(relay))
	eventually(t, "both are anchored", func() bool { return len(relay.Paths()) == 2 })

	if err := echo(t.Context(), a.Peer(Contact{Key: b.key}), 300_000); err != nil {
		t.Fatal(err)
	}
	call(t, b, Contact{Key: a.key})
	if path, _ := a.Path(b.key); path.Relay != relay.key || forwarded.Load() < 600_000 {
		t.Errorf("the path is %+v, and %d bytes were relayed", path, forwarded.Load())
	}

	internet.Nft("delete table ip wall")
	eventually(t, "both ends go direct", func() bool {
		there, okThere := a.Path(b.key)
		back, okBack := b.Path(a.key)
		return okThere && okBack && !there.Relayed() && !back.Relayed()
	})
	_ = relay.Close()
	call(t, a, Contact{Key: b.key})
}

func TestSecondHelperIntroducesWhenTheFirstIsDown(t *testing.T) {
	t.Parallel()
	first, second := start(t), start(t)
	a, b := start(t, helpedBy(first, second)), start(t, helpedBy(first, second))
	eventually(t, "both are anchored twice", func() bool { return len(first.Paths()) == 2 && len(second.Paths()) == 2 })
	first.crash()
	call(t, a, Contact{Key: b.key})
}

func TestIPv6ThroughFirewallsAndASmallMTU(t *testing.T) {
	t.Parallel()
	internet := netlab.New(t)
	middle := internet.Home(netlab.Public)
	helper := startIn(t, middle, "["+middle.IPv6()+"]")
	var nodes []*Node
	for range 2 {
		home := internet.Home(netlab.Public)
		home.MTU(1280)
		home.Gateway.Nft(`table ip6 wall { chain input { type filter hook input priority 0; meta l4proto udp ct state new drop; }; }`)
		nodes = append(nodes, startIn(t, home, "["+home.IPv6()+"]", helpedBy(helper)))
	}
	eventually(t, "both are anchored", func() bool { return len(helper.Paths()) == 2 })
	if err := echo(t.Context(), nodes[0].Peer(nodes[1].contact()), 1<<20); err != nil {
		t.Fatal(err)
	}
	eventually(t, "the path is direct", func() bool {
		path, ok := nodes[0].Path(nodes[1].key)
		return ok && !path.Relayed() && path.Addr.Addr().Is6()
	})
}

func TestPathThatStopsCarryingLargePacketsIsReplaced(t *testing.T) {
	need.Time(t)
	t.Parallel()
	internet := netlab.New(t)
	left, right := internet.Home(netlab.Public), internet.Home(netlab.Public)
	a, b := startIn(t, left, left.Addr()), startIn(t, right, right.Addr())
	if err := echo(t.Context(), a.Peer(b.contact()), 2<<20); err != nil {
		t.Fatal(err)
	}
	left.MTU(1280)
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	go func() {
		for sleep(ctx, 200*time.Millisecond) {
			b.Probe(a.key) // small packets still pass
		}
	}()
	req, _ := wire.NewRequest(ctx, http.MethodPost, "/sink", bytes.NewReader(make([]byte, 1<<20)))
	resp, err := wire.Send(a.Peer(b.contact()), req)
	if err != nil {
		t.Fatal(err)
	}
	_ = resp.Body.Close()
}
