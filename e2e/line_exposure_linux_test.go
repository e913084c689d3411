package e2e_test

import (
	"net"
	"regexp"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/lab/need"
	"github.com/porch-backup/porch/internal/lab/netlab"
)

func acceptsTCP(from *netlab.Host, host, port string) bool {
	return from.Do(func() error {
		conn, err := net.DialTimeout("tcp", net.JoinHostPort(host, port), time.Second)
		if err == nil {
			_ = conn.Close()
		}
		return err
	}) == nil
}

const mdnsGroup = "224.0.0.251"

// answersMDNS asks for Porch's service, from a local address, with a direct answer.
func answersMDNS(t *testing.T, from *netlab.Host, local, to string) bool {
	question := &dns.Msg{Question: []dns.Question{{Name: "_porch._tcp.local.", Qtype: dns.TypePTR, Qclass: dns.ClassINET | 1<<15}}}
	packet, _ := question.Pack()
	var conn *net.UDPConn
	err := from.Do(func() (err error) {
		// A multicast leaves by the interface that has the local address.
		if conn, err = net.ListenUDP("udp4", &net.UDPAddr{IP: net.ParseIP(local)}); err == nil {
			_, err = conn.WriteToUDP(packet, &net.UDPAddr{IP: net.ParseIP(to), Port: 5353})
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	_ = conn.SetReadDeadline(time.Now().Add(500 * time.Millisecond))
	_, err = conn.Read(make([]byte, 1500))
	return err == nil
}

// The gateway has no firewall here, so it is Porch itself that must keep silent.
func TestNothingOfTheLANAnswersFromTheWAN(t *testing.T) {
	t.Parallel()
	need.Time(t)
	const group = mdnsGroup
	internet := netlab.New(t)
	line := internet.Home(netlab.Public)
	device, wan6 := line.Device(), line.IPv6()
	home := lab.NewHome(t, "home", "--lan-interface", "lan", "--mdns=true")
	home.Prefix, home.LAN, home.Web, home.WAN = line.Gateway.Prefix(), ":7450", ":7452", ":7451"
	home.Start()
	// A neighbour on the provider's network can send to the LAN's address too.
	internet.Run("", "ip", "route", "add", netlab.GatewayLAN, "via", line.Addr())
	// Another program's membership lets the WAN's multicast reach every socket.
	line.Gateway.Run("", "ip", "address", "add", group, "dev", "wan", "autojoin")

	lab.Eventually(t, func() error {
		return lab.Unless(answersMDNS(t, device, netlab.DeviceLAN, group), "mDNS does not answer on the LAN")
	})
	for _, to := range []string{group, line.Addr(), netlab.GatewayLAN} {
		if answersMDNS(t, internet.Host, line.Provider(), to) {
			t.Errorf("mDNS answers the WAN at %s", to)
		}
	}
	listeners := regexp.MustCompile(`:(\d+) `).FindAllStringSubmatch(line.Gateway.Run("", "ss", "-Hltn"), -1)
	if len(listeners) == 0 {
		t.Fatal("the gateway listens on no TCP port")
	}
	for _, listener := range listeners {
		port := listener[1]
		if !acceptsTCP(device, netlab.GatewayLAN, port) {
			t.Errorf("port %s does not answer on the LAN", port)
		}
		for _, to := range []string{line.Addr(), wan6, netlab.GatewayLAN} {
			if acceptsTCP(internet.Host, to, port) {
				t.Errorf("port %s answers the WAN at %s", port, to)
			}
		}
	}
}
