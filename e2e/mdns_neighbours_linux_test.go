package e2e_test

import (
	"net"
	"strings"
	"testing"
	"time"

	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/lab/netlab"
)

// announcingHome starts a gateway that announces itself on a house's LAN.
func announcingHome(t *testing.T, house *netlab.Home) *lab.Home {
	home := lab.NewHome(t, "home", "--lan-interface", "lan", "--mdns=true")
	home.Prefix = house.Gateway.Prefix()
	home.LAN, home.Web, home.WAN = ":7450", ":7452", "127.0.0.1:7451"
	return home.Start()
}

func TestTheGatewayLeavesUnicastToAnotherResponder(t *testing.T) {
	t.Parallel()
	house := netlab.New(t).Home(netlab.Public)
	device := house.Device()
	addIPv6(house.Gateway, device)
	// Like Avahi, these bind the wildcard address, share the port, and come first.
	responders := map[string]*net.UDPConn{}
	for to, group := range map[string]string{netlab.GatewayLAN: mdnsGroup, gatewayLAN6: "ff02::fb"} {
		err := house.Gateway.Do(func() (err error) {
			network := map[bool]string{true: "udp4", false: "udp6"}[to == netlab.GatewayLAN]
			responders[to], err = net.ListenUDP(network, &net.UDPAddr{IP: net.ParseIP(group), Port: 5353})
			return err
		})
		if err != nil {
			t.Fatal(err)
		}
		defer responders[to].Close()
	}
	announcingHome(t, house)
	lab.Eventually(t, func() error {
		sockets := house.Gateway.Run("", "ss", "-Hlun", "sport = 5353")
		return lab.Unless(strings.Count(sockets, ":5353") == 4, "the sockets are:\n%s", sockets)
	})

	for to, responder := range responders {
		err := device.Do(func() error {
			conn, err := net.Dial("udp", net.JoinHostPort(to, "5353"))
			if err != nil {
				return err
			}
			defer conn.Close()
			_, err = conn.Write([]byte("unicast"))
			return err
		})
		if err != nil {
			t.Fatal(err)
		}
		_ = responder.SetReadDeadline(time.Now().Add(lab.Patience))
		for packet := make([]byte, 1500); !strings.HasPrefix(string(packet), "unicast"); {
			if _, err := responder.Read(packet); err != nil {
				t.Fatalf("the other responder never got what was sent to %s: %v", to, err)
			}
		}
	}
}

const gatewayLAN6 = "fd00::1"

func addIPv6(gateway, device *netlab.Host) {
	for host, addresses := range map[*netlab.Host][]string{gateway: {gatewayLAN6, "fe80::1"}, device: {"fd00::2", "fe80::2"}} {
		for _, address := range addresses {
			host.Run("", "ip", "address", "add", address+"/64", "dev", "lan", "nodad")
		}
	}
}

func TestADeviceFindsItsGatewayThroughItsFirewall(t *testing.T) {
	t.Parallel()
	const (
		noPort5353 = "udp dport 5353 drop; " // a firewall prompt that was refused
		only5353   = "udp dport != 5353 drop; "
		noIPv4     = "meta nfproto ipv4 meta l4proto udp drop; "
		noIPv6     = "meta nfproto ipv6 meta l4proto udp drop; "
	)
	house := netlab.New(t).Home(netlab.Public)
	computer := house.Device()
	addIPv6(house.Gateway, computer)
	home := announcingHome(t, house)
	for _, rules := range []string{noPort5353 + noIPv6, noPort5353 + noIPv4, only5353 + noIPv6, only5353 + noIPv4} {
		computer.Nft("flush ruleset\ntable inet firewall { chain input { type filter hook input priority 0; " + rules + "}; }")
		laptop := lab.NewDevice(t)
		laptop.Prefix = computer.Prefix()
		lab.Eventually(t, func() error { // a busy machine may miss a search's few seconds
			r := laptop.Porch("setup", "--code", home.Code(), "--json")
			return lab.Unless(r.Code == 0, "behind %q: %s", rules, r.Stderr)
		})
	}
}

func TestADeviceThatGetsADirectAnswerNeverUsesPort5353(t *testing.T) {
	t.Parallel()
	house := netlab.New(t).Home(netlab.Public)
	computer := house.Device()
	home := announcingHome(t, house)
	lab.Eventually(t, func() error { // on a busy machine the answer may come too late
		computer.Nft("flush ruleset\ntable inet watch { chain output { type filter hook output priority 0; udp sport 5353 counter; }; }")
		laptop := lab.NewDevice(t)
		laptop.Prefix = computer.Prefix()
		r := laptop.Porch("setup", "--code", home.Code(), "--json")
		counted := computer.Run("", "nft", "list", "ruleset")
		return lab.Unless(r.Code == 0 && strings.Contains(counted, "packets 0 "), "%s%s", r.Stderr, counted)
	})
}
