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
	addressCheck = 2 * time.Second

	// How long others may keep the records, in seconds.
	recordTTL = 120
	plainTTL  = 10

	// Multicast takes air time from a whole Wi-Fi network, so however many ask,
	// a socket gives few answers a second. It also reads few packets.
	multicastPace = 2
	unicastPace   = 20
	readPace      = 500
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
		stop  func()
		shown string
	)
	end := func() {
		if stop != nil {
			stop()
			stop = nil
		}
	}
	defer end()
	for alive := true; alive; alive = wake.Wait(ctx, addressCheck) {
		iface, err := net.InterfaceByName(a.Interface)
		addrs := a.Addresses()
		if err != nil || len(addrs) == 0 {
			end()
		} else if state := fmt.Sprint(iface.Index, addrs); state != shown || stop == nil {
			end()
			if stop, err = a.start(ctx, iface, addrs); state != shown {
				a.Log.Err(err).Str("interface", a.Interface).Strs("addresses", addrs).Msg("announcing the gateway by mDNS")
			}
			shown = state
		}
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
		err = errors.Join(err, confine(s.UDPConn, iface))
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
	return func() { cancel(); serving.Wait() }, nil
}

// onLink returns a test for the interface's own networks. Where the gateway is
// not the router, the Internet arrives on that interface too.
func onLink(iface *net.Interface) func(netip.Addr) bool {
	networks := networksOf(iface)
	return func(ip netip.Addr) bool {
		return ip.IsLinkLocalUnicast() || slices.ContainsFunc(networks, func(n netip.Prefix) bool { return n.Contains(ip.Unmap()) })
	}
}

// respond answers questions until ctx ends. It then says goodbye, and closes the socket.
func (s mdnsSocket) respond(ctx context.Context, r records, near func(netip.Addr) bool) {
	defer s.Close()
	defer s.multicast(r.answer(0, nil))
	defer context.AfterFunc(ctx, func() { _ = s.SetReadDeadline(time.Now()) })()
	var (
		reads      = rate.NewLimiter(readPace, readPace)
		multicasts = rate.NewLimiter(multicastPace, 2*multicastPace)
		unicasts   = rate.NewLimiter(unicastPace, unicastPace)
		packet     = make([]byte, maxDatagram)
		all        = r.answer(recordTTL, nil)
	)
	s.multicast(all)
	for reads.Wait(ctx) == nil {
		n, from, err := s.ReadFromUDPAddrPort(packet)
		q, ours := r.asked(packet[:max(n, 0)])
		switch plain := from.Port() != mdnsPort; {
		case err != nil || !ours || !near(from.Addr()):
		case !plain && q.Class&classFlag == 0:
			if multicasts.Allow() {
				s.multicast(all)
			}
		case !unicasts.Allow():
		case plain:
			_, _ = s.WriteToUDPAddrPort(r.answer(plainTTL, &q), from) // as good as lost
		default:
			_, _ = s.WriteToUDPAddrPort(all, from) // likewise
		}
	}
}
