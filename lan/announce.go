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

	// Multicast takes air time from a whole Wi-Fi network, so it stays this rare
	// in each address family, however many devices ask (RFC 6762, section 6).
	multicastInterval = time.Second

	// Packets a second, for each socket.
	unicastRate = 20
	readRate    = 500
)

// Announcement says where and as whom a gateway announces itself.
type Announcement struct {
	Key       identity.Key
	Interface string
	Port      int
	// Addresses returns those on which the LAN service listens now.
	Addresses func() []string
	// WebDAVPort, if set, returns the port for phones, or 0 while that is closed.
	WebDAVPort func() int
	Log        zerolog.Logger
}

// Run announces the gateway until ctx ends, and starts afresh whenever the
// interface or its addresses change.
func (a Announcement) Run(ctx context.Context) {
	var (
		stop      func() // nil while nothing is announced
		lastState string // the interface and addresses of the last attempt
		pacers    [len(mdnsFamilies)]multicastPacer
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
		state := fmt.Sprint(iface.Index, addrs, a.webDAVPort())
		changed := state != lastState
		if !changed && stop != nil {
			continue
		}
		stopAnnouncing()
		stop, err = a.start(ctx, iface, addrs, pacers[:])
		if changed { // a failure is retried, but logged once
			a.Log.Err(err).Str("interface", a.Interface).Strs("addresses", addrs).Msg("announcing the gateway by mDNS")
		}
		lastState = state
	}
}

func (a Announcement) webDAVPort() uint16 {
	if a.WebDAVPort == nil {
		return 0
	}
	return uint16(a.WebDAVPort())
}

// start responds in each family that the interface has, and fails only if it has none.
func (a Announcement) start(ctx context.Context, iface *net.Interface, addrs []string, pacers []multicastPacer) (stop func(), err error) {
	r := records{key: a.Key, port: uint16(a.Port), webDAVPort: a.webDAVPort()}
	for _, addr := range addrs {
		if ip, err := netip.ParseAddr(addr); err == nil {
			r.hosts = append(r.hosts, ip)
		}
	}
	var serving sync.WaitGroup
	var failures []error
	ctx, cancel := context.WithCancel(ctx)
	for i, family := range mdnsFamilies {
		conn, err := family.join(iface)
		if err != nil {
			failures = append(failures, err)
			continue
		}
		s := responder{conn: conn, group: family.group, records: r, isLocal: onLink(iface)}
		serving.Go(func() { s.run(ctx, &pacers[i]) })
	}
	if len(failures) == len(mdnsFamilies) {
		cancel()
		return nil, errors.Join(failures...)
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

// responder answers in one address family.
type responder struct {
	conn    *net.UDPConn
	group   netip.AddrPort
	records records
	isLocal func(netip.Addr) bool
}

// run answers questions until ctx ends. It then says goodbye, and closes the socket.
func (s responder) run(ctx context.Context, pacer *multicastPacer) {
	defer s.conn.Close()
	asked := make(chan struct{}, 1)
	var reading sync.WaitGroup
	reading.Go(func() { s.read(ctx, asked) })
	pacer.run(ctx, asked, func(ttl uint32) {
		_, _ = s.conn.WriteToUDPAddrPort(s.records.answer(ttl, nil), s.group) // a failure is like a lost packet
	})
	reading.Wait()
}

// multicastPacer keeps multicasts apart, also from one responder to its successor.
type multicastPacer struct{ last time.Time }

// run sends the records at the start and whenever they are asked for, and a
// goodbye, which has no time to live, once ctx ends. A question that comes too
// soon is not dropped, but shares the next answer.
func (p *multicastPacer) run(ctx context.Context, asked <-chan struct{}, send func(ttl uint32)) {
	for {
		time.Sleep(multicastInterval - time.Since(p.last))
		if ctx.Err() != nil {
			send(0)
			p.last = time.Now()
			return
		}
		select {
		case <-asked:
		default:
		}
		send(recordTTL)
		p.last = time.Now()
		select {
		case <-asked:
		case <-ctx.Done():
		}
	}
}

// read answers the questions that want a direct answer, and signals the others on asked.
func (s responder) read(ctx context.Context, asked chan<- struct{}) {
	stopInterrupt := context.AfterFunc(ctx, func() { _ = s.conn.SetReadDeadline(time.Now()) })
	defer stopInterrupt()
	var (
		reads    = rate.NewLimiter(readRate, readRate)
		unicasts = rate.NewLimiter(unicastRate, unicastRate)
		packet   = make([]byte, maxDatagram)
		all      = s.records.answer(recordTTL, nil)
	)
	for reads.Wait(ctx) == nil {
		n, from, err := s.conn.ReadFromUDPAddrPort(packet)
		if err != nil {
			continue
		}
		q, ours := s.records.findQuestion(packet[:n])
		if !ours || !s.isLocal(from.Addr()) {
			continue
		}
		// A question from another port is from a plain DNS client (RFC 6762, section 6.7).
		plainDNS := from.Port() != mdnsPort
		wantsUnicast := q.Class&classFlag != 0
		if !plainDNS && !wantsUnicast {
			select {
			case asked <- struct{}{}:
			default: // an answer is due already
			}
			continue
		}
		if !unicasts.Allow() {
			continue
		}
		answer := all
		if plainDNS {
			answer = s.records.answer(plainDNSTTL, &q)
		}
		_, _ = s.conn.WriteToUDPAddrPort(answer, from) // a failure is like a lost packet
	}
}
