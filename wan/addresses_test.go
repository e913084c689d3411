package wan

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/porch-backup/porch/internal/identity"
)

func TestAddrsAndNAT(t *testing.T) {
	for _, c := range []struct {
		own, public, mapped, seen string
		addrs                     string
		nat                       NAT
	}{
		{"127.0.0.1", "", "", "127.0.0.1:7451", "127.0.0.1:7451", NATUnknown},
		{"203.0.113.1", "", "", "", "203.0.113.1:7451", NATNone},
		{"192.168.0.2", "a.example", "203.0.113.1:9000", "", "a.example:9000 203.0.113.1:9000 192.168.0.2:7451", NATMapped},
		{"192.168.0.2", "a.example:1", "", "203.0.113.1:5 203.0.113.1:5", "a.example:1 203.0.113.1:5 192.168.0.2:7451", NATCone},
		{"192.168.0.2", "", "203.0.113.1:0", "203.0.113.1:5", "203.0.113.1:5 192.168.0.2:7451", NATCone},
		{"192.168.0.2", "", "", "203.0.113.1:5 203.0.113.1:6", "203.0.113.1:5 192.168.0.2:7451", NATSymmetric},
		{"192.168.0.2", "", "0.0.0.0:0", "203.0.113.1:5", "203.0.113.1:5 192.168.0.2:7451", NATDouble},
		{"192.168.0.2", "", "100.70.0.1:7451", "203.0.113.1:5", "203.0.113.1:5 192.168.0.2:7451", NATCarrier},
		// DS-Lite, on this machine and on the router in front.
		{"192.0.0.2", "", "", "", "127.0.0.1:7451", NATCarrier},
		{"192.0.0.2", "", "", "203.0.113.1:5", "203.0.113.1:5", NATCarrier},
		{"192.168.0.2", "", "192.0.0.2:7451", "203.0.113.1:5", "203.0.113.1:5 192.168.0.2:7451", NATCarrier},
		// MAP-E, and a public address whose port was changed for one peer only.
		{"203.0.113.1", "", "", "203.0.113.1:5136 203.0.113.1:9232", "203.0.113.1:5136", NATCarrier},
		{"203.0.113.1", "", "", "203.0.113.1:7451 203.0.113.1:1024", "203.0.113.1:7451", NATNone},
		{"192.168.0.2", "2001:db8::1", "", "10.0.0.1:5", "[2001:db8::1]:7451 192.168.0.2:7451", NATUnknown},
	} {
		n := &Node{}
		n.addresses.init(netip.AddrPortFrom(netip.MustParseAddr(c.own), 7451), c.public)
		changed := n.AddrsChanged()
		before := strings.Join(n.Addrs(), " ")
		if c.mapped != "" {
			n.SetMapped(netip.MustParseAddrPort(c.mapped))
		}
		for i, seen := range strings.Fields(c.seen) {
			n.addresses.observe(identity.Key{byte(i)}, netip.MustParseAddrPort(seen))
		}
		if addrs := strings.Join(n.Addrs(), " "); addrs != c.addrs || n.NAT() != c.nat {
			t.Errorf("%+v: got %s and %s", c, addrs, n.NAT())
		}
		if told := changed != n.AddrsChanged(); told != (before != c.addrs) {
			t.Errorf("%+v: told of a change: %t", c, told)
		}
	}
}
