package e2e_test

import (
	"net"
	"slices"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/lab/netlab"
)

func TestMDNSAnswersSeldomAndOnlyItsOwnNetwork(t *testing.T) {
	t.Parallel()
	house := netlab.New(t).Home(netlab.Public)
	device := house.Device()
	announcingHome(t, house)
	answers := func() error {
		return lab.Unless(answersMDNS(t, device, netlab.DeviceLAN, mdnsGroup), "mDNS does not answer")
	}
	lab.Eventually(t, answers)
	const elsewhere = "10.9.9.9"
	device.Run("", "ip", "address", "add", elsewhere, "dev", "lan")
	house.Gateway.Run("", "ip", "route", "add", elsewhere, "via", netlab.DeviceLAN)
	if answersMDNS(t, device, elsewhere, mdnsGroup) {
		t.Error("mDNS answers another network through the LAN's interface")
	}

	began := time.Now()
	var conn *net.UDPConn
	group := &net.UDPAddr{IP: net.IPv4(224, 0, 0, 251), Port: 5353}
	if err := device.Do(func() (err error) { conn, err = net.ListenMulticastUDP("udp4", nil, group); return err }); err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	questions := slices.Repeat([]dns.Question{{Name: "_porch._tcp.local.", Qtype: dns.TypePTR, Qclass: dns.ClassINET}}, 200)
	packet, _ := (&dns.Msg{Compress: true, Question: questions}).Pack()
	var heard int
	var last time.Time
	for range 100 {
		_, _ = conn.WriteToUDP(packet, group)
	}
	for wait := lab.Patience; ; wait = 2 * time.Second {
		_ = conn.SetReadDeadline(time.Now().Add(wait))
		if _, err := conn.Read(packet); err != nil {
			break
		}
		heard++
		last = time.Now()
	}
	if most := 1 + last.Sub(began).Seconds(); heard == 0 || float64(heard) > most {
		t.Errorf("20,000 questions drew %d multicasts, and may draw %.0f", heard, most)
	}
	lab.Eventually(t, answers)
}
