package lan

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/rs/zerolog"
	"golang.org/x/time/rate"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wake"
)

const (
	addressCheckInterval = 2 * time.Second

	// How long others may keep the records, in seconds.
	recordTTL   = 120
	plainDNSTTL = 10

	// Packets a second, for each socket. Multicast takes air time from a whole
	// Wi-Fi network, so it stays rare however many devices ask.
	multicastRate = 2
	unicastRate   = 20
	readRate      = 500
)

// Announcement says where and as whom a gateway announces itself.
type Announcement struct {
	Key       identity.Key
	Interface string
	Port      int
	// Addresses returns those on which the LAN service listens now.
	Addresses func() []string
	Log       zerolog.Logger
}

// Run announces the gateway until ctx ends, and starts afresh whenever the
// interface or its addresses change.
func (a Announcement) Run(ctx context.Context) {
	var (
		stop      func() // nil while nothing is announced
		lastState string // the interface and addresses of the last attempt
	)
	stopAnnouncing := func() {
		if stop != nil {
			stop()
			stop = nil
		}
	}
	defer stopAnnouncing()
	for alive := true; alive; alive = wake.Wait(ctx, addressCheckInterval) {
		iface, err := net.InterfaceByName(a.Interface)
		addrs := a.Addresses()
		if err != nil || len(addrs) == 0 {
			stopAnnouncing()
			continue
		}
		state := fmt.Sprint(iface.Index, addrs)
		changed := state != lastState
		if !changed && stop != nil {
			continue
		}
		stopAnnouncing()
		stop, err = a.start(ctx, iface, addrs)
		if changed { // a failure is retried, but logged once
			a.Log.Err(err).Str("interface", a.Interface).Strs("addresses", addrs).Msg("announcing the gateway by mDNS")
		}
		lastState = state
	}
}

func (a Announcement) start(ctx context.Context, iface *net.Interface, addrs []string) (stop func(), err error) {
	r := records{key: a.Key, port: uint16(a.Port)}
	for _, addr := range addrs {
		if ip, err := netip.ParseAddr(addr); err == nil {
			r.hosts = append(r.hosts, ip)
		}
	}
	sockets, err := joinMDNS(iface)
	for _, s := range sockets {
		err = errors.Join(err, filterByInterface(s.UDPConn, iface))
	}
	if err != nil {
		for _, s := range sockets {
			_ = s.Close()
		}
		return nil, err
	}
	var serving sync.WaitGroup
	ctx, cancel := context.WithCancel(ctx)
	for _, s := range sockets {
		serving.Go(func() { s.respond(ctx, r, onLink(iface)) })
	}
	return func() {
		cancel()
		serving.Wait()
	}, nil
}

// onLink returns a test for the interface's own networks. Where the gateway is
// not the router, packets from the Internet arrive on that interface too.
func onLink(iface *net.Interface) func(netip.Addr) bool {
	networks := networksOf(iface)
	return func(ip netip.Addr) bool {
		return ip.IsLinkLocalUnicast() || slices.ContainsFunc(networks, func(n netip.Prefix) bool { return n.Contains(ip.Unmap()) })
	}
}

// respond answers questions until ctx ends. It then says goodbye, and closes the socket.
func (s mdnsSocket) respond(ctx context.Context, r records, isLocal func(netip.Addr) bool) {
	defer s.Close()
	defer s.multicast(r.answer(0, nil))
	stopInterrupt := context.AfterFunc(ctx, func() { _ = s.SetReadDeadline(time.Now()) })
	defer stopInterrupt()
	var (
		reads      = rate.NewLimiter(readRate, readRate)
		multicasts = rate.NewLimiter(multicastRate, 2*multicastRate)
		unicasts   = rate.NewLimiter(unicastRate, unicastRate)
		packet     = make([]byte, maxDatagram)
		all        = r.answer(recordTTL, nil)
	)
	s.multicast(all)
	for reads.Wait(ctx) == nil {
		n, from, err := s.ReadFromUDPAddrPort(packet)
		if err != nil {
			continue
		}
		q, ours := r.findQuestion(packet[:n])
		if !ours || !isLocal(from.Addr()) {
			continue
		}
		// A question from another port is from a plain DNS client (RFC 6762, section 6.7).
		plainDNS := from.Port() != mdnsPort
		wantsUnicast := q.Class&classFlag != 0
		if !plainDNS && !wantsUnicast {
			if multicasts.Allow() {
				s.multicast(all)
			}
			continue
		}
		if !unicasts.Allow() {
			continue
		}
		answer := all
		if plainDNS {
			answer = r.answer(plainDNSTTL, &q)
		}
		_, _ = s.WriteToUDPAddrPort(answer, from) // a failure is like a lost packet
	}
}
