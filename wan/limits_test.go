package wan

import (
	"errors"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/lab/need"
	"github.com/porch-backup/porch/internal/wire"
)

func TestStrangersGetLittle(t *testing.T) {
	t.Parallel()
	var joined atomic.Pointer[identity.Key]
	host := start(t, func(c *Config) {
		c.Member = func(key identity.Key) bool { return joined.Load() != nil && *joined.Load() == key }
	})
	guest := start(t)
	call(t, guest, host.contact())
	if err := echo(t.Context(), guest.Peer(host.contact()), 2*maxStrangerBody); err == nil {
		t.Error("a stranger sent a long request")
	}
	if _, err := introduceCall.Do(t.Context(), guest.Peer(host.contact()), introduction{Key: guest.key}); !errors.Is(err, wire.Forbidden) {
		t.Errorf("a stranger asked for an introduction: %v", err)
	}
	if _, err := meetCall.Do(t.Context(), guest.Peer(host.contact()), introduction{Key: guest.key}); !errors.Is(err, wire.Forbidden) {
		t.Errorf("a stranger made an introduction: %v", err)
	}
	if _, err := portCheckCall.Do(t.Context(), guest.Peer(host.contact()), portCheck{Port: guest.LocalAddr().Port()}); !errors.Is(err, wire.Forbidden) {
		t.Errorf("a stranger asked for a knock: %v", err)
	}

	joined.Store(&guest.key)
	first := guest.pool.currentTo(host.key)
	for range host.limits.strangerLinks + 5 {
		call(t, start(t), host.contact())
	}
	eventually(t, "the oldest strangers are dropped", func() bool { return len(host.pool.all()) == host.limits.strangerLinks+1 })
	if err := echo(t.Context(), guest.Peer(host.contact()), 2*maxStrangerBody); err != nil || !first.alive() {
		t.Errorf("the new member was treated as a stranger: %v", err)
	}
}

func TestStrayPacketsAreIgnored(t *testing.T) {
	t.Parallel()
	a, b := start(t), start(t)
	conn, err := net.Dial("udp", b.Addrs()[0])
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	for _, first := range []byte{packetPunch, packetRelay, packetPortCheck, 0x3f, 0x40, 0xff} {
		for _, size := range []int{0, 1, relayHeader, relayHeader + 1, 17, 1200, 4000} {
			_, _ = conn.Write(append([]byte{first}, make([]byte, size)...)[:size])
		}
	}
	call(t, a, b.contact())
}

func TestDeadPeerFailsRequests(t *testing.T) {
	need.Time(t)
	t.Parallel()
	a, b := start(t), start(t)
	call(t, a, b.contact())
	b.crash()
	// QUIC's own time-out, a minute later, would give another message.
	if _, err := whoCall.Do(t.Context(), a.Peer(b.contact()), wire.None{}); err == nil || !strings.Contains(err.Error(), "stopped answering") {
		t.Errorf("got %v", err)
	}
}

func TestQueuesAreToldApartDespiteDrift(t *testing.T) {
	const ms = time.Millisecond
	for _, drift := range []time.Duration{-100 * time.Microsecond, 100 * time.Microsecond} { // each second
		var m delayMeter
		now, offset := time.Unix(1e9, 0), 77*time.Hour
		for second := range 7200 {
			now, offset = now.Add(time.Second), offset+drift
			var wantUp, wantDown time.Duration
			switch second % 20 {
			case 5, 6:
				wantUp = 300 * ms
			case 10:
				wantDown = 80 * ms
			case 15:
				wantUp, wantDown = 20*ms, 40*ms
			}
			up, down := m.split(now, 30*ms+wantUp+wantDown, offset+10*ms+wantUp)
			if (up-wantUp).Abs() > ms || (down-wantDown).Abs() > ms {
				t.Fatalf("after %d s: %s up and %s down, want %s and %s", second, up, down, wantUp, wantDown)
			}
		}
	}
}
