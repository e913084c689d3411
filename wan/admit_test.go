package wan

import (
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"net/netip"
	"runtime"
	"sync/atomic"
	"testing"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
)

// hold starts a request that stays open until the test ends.
func hold(t *testing.T, to http.RoundTripper) error {
	body, feed := io.Pipe()
	t.Cleanup(func() { _ = feed.Close() })
	req, _ := wire.NewRequest(t.Context(), http.MethodPost, "/echo", body)
	_, err := wire.Send(to, req)
	return err
}

func nobody(c *Config) { c.Member = nil }

func TestOneMemberGetsFewLinksAndRequests(t *testing.T) {
	t.Parallel()
	host, greedy := start(t), identity.NewSigner()
	held := 0
	for range 2 {
		twin := start(t, func(c *Config) { c.Signer = greedy })
		for range host.limits.streams - 1 {
			if err := hold(t, twin.Peer(host.contact())); err == nil {
				held++
			} else if !errors.Is(err, errBusy) {
				t.Fatal(err)
			}
		}
	}
	// The second link's greeting may have had a turn just then.
	if most := host.limits.requests.Each; held > most || held < most-1 {
		t.Errorf("%d requests are open, want %d", held, most)
	}
	for range 2 * maxLinksPerPeer {
		_, _ = start(t, func(c *Config) { c.Signer = greedy }).Ping(t.Context(), host.contact())
	}
	eventually(t, "its spare links are closed", func() bool { return len(host.pool.allTo(greedy.Key())) == maxLinksPerPeer })
	call(t, start(t), host.contact())
}

func TestLinksThatAreNotInUseMakeRoom(t *testing.T) {
	t.Parallel()
	host, busy := start(t), start(t)
	host.pool.trim.Lock()
	host.limits.links = 4
	host.pool.trim.Unlock()
	if err := hold(t, busy.Peer(host.contact())); err != nil {
		t.Fatal(err)
	}
	oldest := host.pool.currentTo(busy.key)
	for range 10 {
		call(t, start(t), host.contact())
		eventually(t, "its requests have ended", func() bool { return host.limits.requests.Out() == 1 })
	}
	eventually(t, "the spare link is closed", func() bool { return len(host.pool.all()) <= 4 })
	if links := len(host.pool.all()); links != 4 || !oldest.alive() {
		t.Errorf("%d links are open; the one in use is: %v", links, oldest.alive())
	}
}

func TestOneNetworksStrangersCannotKeepAnotherOut(t *testing.T) {
	if runtime.GOOS != "linux" {
		return // only there is all of 127/8 this machine's
	}
	t.Parallel()
	host, joiner := start(t, nobody), start(t, func(c *Config) { c.Listen = "127.0.0.2:0" })
	call(t, joiner, host.contact())
	first, refused := joiner.pool.currentTo(host.key), 0
	for range host.limits.strangerLinks + 4 {
		if hold(t, start(t).Peer(host.contact())) != nil {
			refused++
		}
	}
	if call(t, joiner, host.contact()); !first.alive() || refused == 0 {
		t.Errorf("%d of the crowd were refused, and the joiner's link is alive: %v", refused, first.alive())
	}
}

func TestOneNetworkCannotTakeEveryHandshake(t *testing.T) {
	t.Parallel()
	n := start(t)
	try := func(ctx context.Context, addr string, proven bool) bool {
		_, err := n.admitHandshake(ctx, &quic.ClientInfo{RemoteAddr: net.UDPAddrFromAddrPort(netip.MustParseAddrPort(addr)), AddrVerified: proven})
		return err == nil
	}
	ctx, cancel := context.WithCancel(t.Context())
	admitted := 0
	for range n.limits.handshakes.All {
		for addr, proven := range map[string]bool{"[2001:db8:0:1::1]:1": true, "[2001:db8:0:2::2]:2": true, "192.0.2.1:1": false} {
			if try(ctx, addr, proven) {
				admitted++
			}
		}
	}
	if admitted != 2*n.limits.handshakes.Each || !n.mustVerifyAddress(nil) || !try(ctx, "192.0.2.1:1", true) {
		t.Errorf("%d were admitted, or the address that was forged is shut out", admitted)
	}
	cancel()
	eventually(t, "handshakes that failed are forgotten", func() bool { return n.limits.handshakes.Out() == 0 })
}

func TestOnlyAFewStreamsGetAWideWindow(t *testing.T) {
	t.Parallel()
	const fast = 1 << 20
	stalled := make(chan struct{})
	host := start(t, func(c *Config) {
		c.Handler = http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
			_, _ = io.CopyN(io.Discard, r.Body, fast)
			stalled <- struct{}{}
			<-r.Context().Done()
		})
	})
	member := start(t)
	var sent *zeros
	for range host.limits.wideStreams.Each + 1 {
		sent = &zeros{}
		req, _ := wire.NewRequest(t.Context(), http.MethodPost, "/", sent)
		go func() { _, _ = member.Peer(host.contact()).RoundTrip(req) }()
		<-stalled
	}
	for last := int64(-1); last != sent.Load(); time.Sleep(100 * time.Millisecond) {
		last = sent.Load()
	}
	// The round trip can jump just as the window is judged, and the sender reads ahead.
	if waiting := sent.Load() - fast; waiting > wideWindow/2 || host.limits.wideStreams.Out() != host.limits.wideStreams.Each {
		t.Errorf("%d bytes wait in the last stream, and %d are wide", waiting, host.limits.wideStreams.Out())
	}
}

// zeros counts what is read of it, which ends after 4 MiB.
type zeros struct{ atomic.Int64 }

func (z *zeros) Read(p []byte) (int, error) {
	if z.Add(int64(len(p))) > 4<<20 {
		return 0, io.EOF
	}
	return len(p), nil
}

func TestAMemberCanOrderFewDialsAndCircuits(t *testing.T) {
	t.Parallel()
	host, member, gone := start(t), start(t), start(t)
	gone.crash()
	for i := range host.limits.circuits.Each + 10 {
		meeting := introduction{Key: identity.Key{1, byte(i)}, Addrs: gone.Addrs(), Circuit: circuitID(i + 1)}
		if _, err := meetCall.Do(t.Context(), member.Peer(host.contact()), meeting); err != nil {
			t.Fatal(err)
		}
	}
	host.pool.mu.Lock()
	defer host.pool.mu.Unlock()
	if dials, circuits := len(host.pool.dials), host.limits.circuits.Out(); dials > 2*host.limits.dialBacks.Each || circuits != host.limits.circuits.Each {
		t.Errorf("%d dials are under way, and %d circuits open", dials, circuits)
	}
}

func TestKeysArePinnedFromEndToEndThroughARelay(t *testing.T) {
	t.Parallel()
	relay := start(t)
	atRelay := func(c *Config) { c.Helpers = func() []Contact { return []Contact{relay.contact()} } }
	caller, wanted := start(t, atRelay), start(t, atRelay)
	eventually(t, "both are anchored", func() bool { return len(relay.Paths()) == 2 })
	// Whoever the caller wants, this circuit leads to the same node.
	id := relay.circuits.addRelay(relay.pool.currentTo(caller.key), relay.pool.currentTo(wanted.key))
	for _, end := range []*Node{caller, wanted} {
		eventually(t, "the end knows the relay", func() bool { return end.pool.currentTo(relay.key) != nil })
		end.circuits.addEnd(id, end.pool.currentTo(relay.key))
	}
	for key, want := range map[identity.Key]error{wanted.key: nil, identity.NewSigner().Key(): identity.ErrWrongKey} {
		d := caller.dialTo(key)
		if err := d.handshake(id.addr(), true); !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
		d.release()
	}
}
