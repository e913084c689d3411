//go:build linux

package netlab

import (
	"fmt"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/porch-backup/porch/internal/lab/need"
)

// Kind is what stands between a home's gateway and the Internet.
type Kind string

// The kinds of home. Every NAT drops unsolicited packets.
const (
	Public    Kind = "public"    // nothing
	Mapped    Kind = "mapped"    // a NAT that runs miniupnpd
	Cone      Kind = "cone"      // a NAT that keeps one outer port for all peers
	Symmetric Kind = "symmetric" // a NAT that picks a random port for each peer
	Double    Kind = "double"    // a NAT that runs miniupnpd, behind a cone NAT
	Carrier   Kind = "carrier"   // a cone NAT that hands out 100.64.0.0/10
)

// Addresses on every home's own network.
const (
	GatewayLAN = "192.168.1.1"
	DeviceLAN  = "192.168.1.2"
)

// Internet is the router that joins all homes.
type Internet struct {
	*Host
	homes atomic.Int32
}

// New makes an empty Internet, or skips the test on a machine that cannot.
func New(t testing.TB) *Internet {
	t.Helper()
	need.Root(t)
	for _, tool := range []string{"ip", "tc", "nft", "nsenter"} {
		need.Tool(t, tool)
	}
	n := &Internet{Host: newHost(t)}
	n.Sysctl("ipv4/ip_forward", "1")
	return n
}

// Home is one household. Its gateway's interfaces are "wan" and "lan".
type Home struct {
	Gateway *Host
	// Box is the NAT just in front of the gateway, or nil.
	Box *Host

	net    *Internet
	number int32
	last   int    // the last byte of the outer address
	edge   *Host  // the host that has the outer address
	modem  *Host  // a bridge, whose queues are the line's
	upnp   func() // stops miniupnpd
}

// fw4Input is what OpenWrt lets in from the WAN, with the port that Porch's package opens.
// Gateways behind a box have it. A public one has no firewall, so that tests can run other
// servers there, and can see what Porch itself exposes.
const fw4Input = `table inet fw4 {
	chain input {
		type filter hook input priority 0;
		iifname != "wan" accept
		ct state { established, related } accept
		meta l4proto { icmp, igmp, ipv6-icmp } accept
		udp dport 7451 accept
		drop
	}
}`

// Home adds a household.
func (n *Internet) Home(kind Kind) *Home {
	n.t.Helper()
	h := &Home{Gateway: newHost(n.t), modem: newHost(n.t), net: n, number: n.homes.Add(1), last: 2}
	h.edge = h.Gateway
	switch kind {
	case Public:
	case Symmetric:
		h.Box = h.addNAT("192.168.0", "fully-random")
	case Carrier:
		h.Box = h.addNAT("100.64.0", "")
	case Double:
		h.Box = h.addNAT("192.168.0", "")
		h.addNAT("10.0.0", "")
	case Mapped, Cone:
		h.Box = h.addNAT("192.168.0", "")
	}
	if h.Box != nil {
		h.Gateway.Nft(fw4Input)
	}
	cable(h.edge, "wan", h.modem, "in")
	cable(n.Host, h.port(), h.modem, "out")
	h.modem.ip("link add line type bridge mcast_snooping 0; link set in master line; link set out master line; link set line up")
	n.ip("addr add %s.1/24 dev %s", h.subnet(), h.port())
	h.dialIn()
	if kind == Mapped || kind == Double {
		h.UPnP("")
	}
	return h
}

// miniupnpd refuses to work on the ranges set aside for tests, so the lab uses
// an ordinary one. No packet can leave for its real owner.
func (h *Home) subnet() string { return fmt.Sprintf("11.0.%d", h.number) }

func (h *Home) port() string { return fmt.Sprint("h", h.number) }

// Provider returns the address of the Internet's end of the line.
func (h *Home) Provider() string { return h.subnet() + ".1" }

// Addr returns the home's outer IPv4 address.
func (h *Home) Addr() string { return fmt.Sprint(h.subnet(), ".", h.last) }

func (h *Home) dialIn() {
	h.edge.ip("addr add %s/24 dev wan; route add default via %s.1", h.Addr(), h.subnet())
}

// addNAT puts a NAT in front of everything so far. The empty chains are miniupnpd's.
func (h *Home) addNAT(inside, flags string) *Host {
	box := newHost(h.net.t)
	cable(box, "lan", h.edge, "wan")
	box.ip("addr add %s.1/24 dev lan", inside)
	h.edge.ip("addr add %[1]s.2/24 dev wan; route add default via %[1]s.1", inside)
	box.Sysctl("ipv4/ip_forward", "1")
	box.Nft(`table inet filter {
		chain miniupnpd {}
		chain prerouting_miniupnpd {}
		chain postrouting_miniupnpd {}
		chain input { type filter hook input priority 0; iifname "wan" ct state != { established, related } drop; }
		chain forward { type filter hook forward priority 0; jump miniupnpd; iifname "wan" ct state != { established, related } drop; }
		chain prerouting { type nat hook prerouting priority -100; jump prerouting_miniupnpd; }
		chain postrouting { type nat hook postrouting priority 100; jump postrouting_miniupnpd; oifname "wan" masquerade ` + flags + `; }
	}`)
	h.edge = box
	return box
}

// Device adds the home's computer, behind the gateway, which becomes its router.
func (h *Home) Device() *Host {
	h.net.t.Helper()
	device := newHost(h.net.t)
	cable(h.Gateway, "lan", device, "lan")
	h.Gateway.ip("addr add %s/24 dev lan", GatewayLAN)
	device.ip("addr add %s/24 dev lan; route add default via %s", DeviceLAN, GatewayLAN)
	h.Gateway.Sysctl("ipv4/ip_forward", "1")
	h.Gateway.Nft(`table ip home {
		chain postrouting { type nat hook postrouting priority 100; ip saddr ` + DeviceLAN + ` oifname "wan" masquerade; }
	}`)
	return device
}

// VPN gives the gateway another interface, and returns the computer at its far end.
func (h *Home) VPN(iface string) *Host {
	h.net.t.Helper()
	device := newHost(h.net.t)
	cable(h.Gateway, iface, device, "vpn")
	h.Gateway.ip("addr add 10.9.0.1/24 dev %s", iface)
	device.ip("addr add 10.9.0.2/24 dev vpn; route add default via 10.9.0.1")
	return device
}

// IPv6 gives a public home an IPv6 address, which it returns.
func (h *Home) IPv6() string {
	h.net.t.Helper()
	prefix := fmt.Sprintf("2001:db8:%d::", h.number)
	h.net.Sysctl("ipv6/conf/all/forwarding", "1")
	// Without link-local addresses that are ready at once, neighbours stay unknown for seconds.
	h.net.ip("addr add %s1/64 dev %[2]s nodad; addr add fe80::1/64 dev %[2]s nodad", prefix, h.port())
	h.edge.ip("addr add %[1]s2/64 dev wan nodad; addr add fe80::2/64 dev wan nodad; route add default via %[1]s1", prefix)
	return prefix + "2"
}

// Reconnect drops the line as a PPPoE session does, and after a while brings it
// back with another address.
func (h *Home) Reconnect(down time.Duration) {
	h.net.t.Helper()
	h.edge.ip("addr del %s/24 dev wan", h.Addr())
	time.Sleep(down)
	h.last++
	h.dialIn()
}

// Traffic returns the bytes that have come off the home's line at its far end,
// and those that have gone onto it there.
func (h *Home) Traffic() (sent, received int64) {
	h.net.t.Helper()
	var table []byte
	err := h.net.Do(func() (err error) {
		table, err = os.ReadFile("/proc/thread-self/net/dev")
		return err
	})
	_, row, _ := strings.Cut(string(table), " "+h.port()+":")
	var skip int64
	if _, scanErr := fmt.Sscan(row, &sent, &skip, &skip, &skip, &skip, &skip, &skip, &skip, &received); err != nil || scanErr != nil {
		h.net.t.Fatal("reading the line's counters:", err, scanErr)
	}
	return sent, received
}

// Shape limits the line, in bits per second, with a queue that holds so long a wait.
func (h *Home) Shape(up, down int64, queue time.Duration) {
	h.net.t.Helper()
	for port, bits := range map[string]int64{"out": up, "in": down} {
		h.modem.Run(fmt.Sprintf("qdisc replace dev %s root tbf rate %d burst %d limit %d\n",
			port, bits, max(bits/8/1000, 1600), bits/8*queue.Milliseconds()/1000), "tc", "-batch", "-")
	}
}

// Share limits the uplink as a fair queue would: Porch's UDP and everything else
// each get a short queue of their own, and half of the line if both want it.
func (h *Home) Share(up int64) {
	h.net.t.Helper()
	h.modem.Run(fmt.Sprintf(`qdisc replace dev out root handle 1: htb default 2
		class add dev out parent 1: classid 1:1 htb rate %[1]d
		class add dev out parent 1:1 classid 1:2 htb rate %[2]d ceil %[1]d quantum 1514
		class add dev out parent 1:1 classid 1:3 htb rate %[2]d ceil %[1]d quantum 1514
		qdisc add dev out parent 1:2 bfifo limit %[3]d
		qdisc add dev out parent 1:3 bfifo limit %[4]d
		filter add dev out parent 1: protocol ip u32 match ip protocol 17 0xff flowid 1:3
		`, up, up/2, up/8/10, max(up/8/200, 4000)), "tc", "-batch", "-")
}

// MTU makes the line drop larger packets without a word, as a broken tunnel does.
func (h *Home) MTU(size int) {
	h.net.t.Helper()
	h.drop(fmt.Sprint("meta length > ", size))
}

// Lose drops a share of the line's packets in each direction: 0 mends it, 100 cuts it.
func (h *Home) Lose(percent int) {
	h.net.t.Helper()
	if percent == 100 {
		h.drop("")
		return
	}
	h.drop(fmt.Sprint("numgen random mod 100 < ", percent))
}

func (h *Home) drop(match string) {
	h.net.t.Helper()
	h.net.Nft(fmt.Sprintf(`table inet %[1]s {}
		delete table inet %[1]s
		table inet %[1]s {
			chain forward { type filter hook forward priority 0; iifname %[1]q %[2]s drop; oifname %[1]q %[2]s drop; }
		}`, h.port(), match))
}
