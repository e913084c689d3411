package portmap

import (
	"context"
	"encoding/json"
	"net"
	"net/netip"
	"os"
	"os/signal"
	"syscall"
	"testing"
	"time"

	"github.com/porch-backup/porch/internal/lab/need"
	"github.com/porch-backup/porch/internal/lab/netlab"
)

const testPort = 7451

func TestMain(m *testing.M) {
	if netlab.Role() == "" {
		os.Exit(m.Run())
	}
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM)
	defer stop()
	if netlab.Role() == "UPnP IGD 2" { // finds its port taken
		h := firstHop()
		if _, _, err := findUPnP(ctx, h)[0].add(ctx, netip.AddrPortFrom(h.local, 9000), testPort); err != nil {
			panic(err)
		}
	}
	mapper := Start(testPort, func(s State) { _ = json.NewEncoder(os.Stdout).Encode(s) })
	defer mapper.Close()
	for {
		select {
		case <-time.After(time.Second):
			mapper.Refresh()
		case <-ctx.Done():
			return
		}
	}
}

// arrives reports whether a packet sent to outer reaches the gateway's port.
func arrives(t *testing.T, internet *netlab.Internet, home *netlab.Home, outer netip.AddrPort) bool {
	var inside, outside *net.UDPConn
	err := home.Gateway.Do(func() (err error) {
		inside, err = net.ListenUDP("udp4", &net.UDPAddr{Port: testPort})
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	defer inside.Close()
	err = internet.Do(func() (err error) {
		outside, err = net.DialUDP("udp4", nil, net.UDPAddrFromAddrPort(outer))
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	defer outside.Close()
	_, _ = outside.Write([]byte("hello"))
	_ = inside.SetReadDeadline(time.Now().Add(100 * time.Millisecond))
	_, err = inside.Read(make([]byte, 10))
	return err == nil
}

func TestAgainstMiniupnpd(t *testing.T) {
	need.Time(t)
	t.Parallel()
	for method, config := range map[string]string{
		"NAT-PMP":    "enable_natpmp=yes",
		"PCP":        "enable_natpmp=yes\nenable_upnp=no",
		"UPnP IGD 1": "force_igd_desc_v1=yes",
		"UPnP IGD 2": "",
	} {
		t.Run(method, func(t *testing.T) {
			t.Parallel()
			internet := netlab.New(t)
			home := internet.Home(netlab.Cone)
			home.UPnP(config)
			if method == "PCP" { // miniupnpd serves both or neither, so the box drops NAT-PMP's version 0
				home.Box.Nft("add rule inet filter input udp dport 5351 @th,64,8 0 drop")
			}
			mapper := netlab.Self[State](home.Gateway, method)
			works := func(s State) bool {
				return s.Method == method && s.Outer.Addr().String() == home.Addr() && arrives(t, internet, home, s.Outer)
			}
			first := mapper.Until("the port is mapped", works)
			home.Reconnect(0)
			if method == "NAT-PMP" {
				config += "\nenable_upnp=no" // or a renewal during the reboot may find UPnP, and rightly keep to it
			}
			home.UPnP(config)
			if again := mapper.Until("it is mapped again after the router's reboot", works); again.Outer.Port() != first.Outer.Port() {
				t.Errorf("the outer port moved from %s to %s", first.Outer, again.Outer)
			}
			if mapper.Stop(); len(home.Mappings()) > 0 {
				t.Errorf("left behind: %q", home.Mappings())
			}
		})
	}
}

func TestDoubleNATIsNotMapped(t *testing.T) {
	need.Time(t)
	t.Parallel()
	home := netlab.New(t).Home(netlab.Double)
	state := netlab.Self[State](home.Gateway, "mapper").Until("there is an outcome", func(s State) bool { return s.Problem != "" })
	if state.Problem != "the router has no public address" || len(home.Mappings()) > 0 {
		t.Errorf("got %+v and %q", state, home.Mappings())
	}
}
