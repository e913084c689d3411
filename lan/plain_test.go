package lan

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
)

// intake is a gateway that checks archives against their names, and counts them.
type intake struct {
	Vaults
	Household
	before func() error // runs ahead of each read of an archive
	stored atomic.Int64
}

func (*intake) VaultOf(identity.Key) (archive.Vault, error) { return "laptop", nil }

func (g *intake) Put(_ context.Context, _ archive.Vault, name archive.Name, size int64, content io.Reader) error {
	if err := g.before(); err != nil {
		return err
	}
	got, err := io.ReadAll(io.LimitReader(content, size))
	if err != nil {
		return err
	}
	if archive.NameOf(name.Kind, got) != name {
		return wire.Invalid.Errorf("the content does not match its name")
	}
	g.stored.Add(1)
	return nil
}

// tap is a listener that records what the gateway reads, after fault has had its way with it.
type tap struct {
	net.Listener
	fault func(p []byte) (int, error)

	mu   sync.Mutex
	seen []byte
}

func (l *tap) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	return tappedConn{conn, l}, err
}

func (l *tap) saw(content []byte) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return bytes.Contains(l.seen, content[:32])
}

type tappedConn struct {
	net.Conn
	tap *tap
}

func (c tappedConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	c.tap.mu.Lock()
	defer c.tap.mu.Unlock()
	c.tap.seen = append(c.tap.seen, p[:n]...)
	if c.tap.fault != nil && err == nil && bytes.Contains(p[:n], marker) {
		return c.tap.fault(p[:n])
	}
	return n, err
}

// marker recurs throughout each test archive, so that a tap can tell when one passes bare.
var marker = []byte("not TLS!")

func serveIntake(t *testing.T, plain bool, fault func([]byte) (int, error)) (*Client, *intake, *tap) {
	t.Parallel()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	line := &tap{Listener: listener, fault: fault}
	g := &intake{before: func() error { return nil }}
	gateway := identity.NewSigner()
	handler := Service{Gateway: gateway.Key(), Household: g, Vaults: g, Offloader: struct{ Offloader }{}, PlainIntake: plain}.Handler()
	var serving sync.WaitGroup
	serving.Go(func() {
		_ = Serve(t.Context(), line, gateway, handler, Others{TLS: &tls.Config{MinVersion: tls.VersionTLS13}})
	})
	t.Cleanup(serving.Wait)
	c := NewClient(identity.NewSigner(), Link{Gateway: gateway.Key(), Address: listener.Addr().String(), Vault: "laptop"})
	t.Cleanup(c.Close)
	return c, g, line
}

func putMarked(t *testing.T, c *Client, kind archive.Kind, size int) (content []byte) {
	t.Helper()
	content = make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(kind), byte(size), byte(size >> 8)}).Read(content)
	for part := range slices.Chunk(content, 64) {
		copy(part, marker)
	}
	if err := c.PutEncrypted(t.Context(), archive.NameOf(kind, content), bytes.NewReader(content), int64(size)); err != nil {
		t.Error(err)
	}
	return content
}

func TestOnlyDataPacksTravelOutsideTLS(t *testing.T) {
	c, g, line := serveIntake(t, true, nil)
	for _, size := range []int{32, 4097, 1<<20 + 1} {
		if !line.saw(putMarked(t, c, archive.Data, size)) {
			t.Errorf("a pack of %d bytes was encrypted again", size)
		}
	}
	for _, kind := range []archive.Kind{archive.Keys, archive.Snapshots, archive.Index, archive.Trees} {
		if line.saw(putMarked(t, c, kind, 1000)) {
			t.Errorf("%s were sent outside TLS", kind)
		}
	}
	ordinary := bytes.Repeat([]byte("not encrypted"), 10)
	err := c.Put(t.Context(), archive.NameOf(archive.Data, ordinary), bytes.NewReader(ordinary), int64(len(ordinary)))
	if err != nil || line.saw(ordinary) || g.stored.Load() != 8 || !c.plain.failedAt.IsZero() {
		t.Errorf("%d archives are stored, or a plain put failed: %v", g.stored.Load(), err)
	}
}

func TestAGatewayWithoutPlainIntakeSeesOnlyTLS(t *testing.T) {
	c, g, line := serveIntake(t, false, nil)
	if line.saw(putMarked(t, c, archive.Data, 100_000)) || g.stored.Load() != 1 {
		t.Errorf("%d archives are stored, or one was sent outside TLS", g.stored.Load())
	}
}

func TestAPackThatIsHarmedOnTheWayIsSentAgainUnderTLS(t *testing.T) {
	for name, fault := range map[string]func([]byte) (int, error){
		"changed": func(p []byte) (int, error) {
			p[0] ^= 1
			return len(p), nil
		},
		"short of a byte": func(p []byte) (int, error) {
			if len(p) == 1000 { // the rest of the pack then comes out of the next TLS record
				return len(p) - 1, nil
			}
			return 0, io.EOF
		},
		"cut off": func([]byte) (int, error) { return 0, io.EOF },
	} {
		t.Run(name, func(t *testing.T) {
			c, g, line := serveIntake(t, true, fault)
			for i := range plainFailures + 1 {
				if bare := line.saw(putMarked(t, c, archive.Data, 1000+300_000*i)); bare != (i < plainFailures) {
					t.Errorf("pack %d was tried outside TLS: %t", i, bare)
				}
			}
			if g.stored.Load() != plainFailures+1 {
				t.Errorf("%d archives are stored", g.stored.Load())
			}
			c.plain.failedAt = c.plain.failedAt.Add(-2 * plainRest)
			if !line.saw(putMarked(t, c, archive.Data, 2000)) {
				t.Error("plain puts are given up for good")
			}
		})
	}
}

func TestAPackUnderAWrongNameIsRefused(t *testing.T) {
	c, g, _ := serveIntake(t, true, nil)
	err := c.PutEncrypted(t.Context(), archive.NameOf(archive.Data, nil), bytes.NewReader(marker), int64(len(marker)))
	if !errors.Is(err, wire.Invalid) || g.stored.Load() != 0 {
		t.Errorf("%d archives are stored: %v", g.stored.Load(), err)
	}
}

func TestAPlainPutWaitsForRoomAndRunsBesideOthers(t *testing.T) {
	c, g, line := serveIntake(t, true, nil)
	const packs = 3
	var calls atomic.Int64
	together := make(chan struct{})
	g.before = func() error {
		switch call := calls.Add(1); {
		case call <= packs:
			return wire.Unavailable.Errorf("no room")
		case call == 2*packs:
			close(together)
		}
		<-together
		return nil
	}
	var puts sync.WaitGroup
	for i := range packs {
		puts.Go(func() { putMarked(t, c, archive.Data, 1000+i) })
	}
	puts.Wait()
	if !line.saw(putMarked(t, c, archive.Data, 2000)) || g.stored.Load() != packs+1 || !c.plain.failedAt.IsZero() {
		t.Errorf("%d archives are stored, or a plain put failed", g.stored.Load())
	}
}

func TestNoPackCrossesTheInternetOutsideTLS(t *testing.T) {
	for addr, want := range map[string]bool{
		"192.168.1.1:7450": true, "[::ffff:10.0.0.1]:7450": true, "[fd00::1]:7450": true, "[fe80::1%eth0]:7450": true,
		"203.0.113.1:7450": false, "100.64.0.1:7450": false, "[2001:db8::1]:7450": false,
	} {
		if isNearby(net.TCPAddrFromAddrPort(netip.MustParseAddrPort(addr))) != want {
			t.Errorf("%s is nearby: %t", addr, !want)
		}
	}
}
