package lan

import (
	"context"
	"fmt"
	"iter"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/grandcat/zeroconf"
	"github.com/rs/zerolog"

	"github.com/porch-backup/porch/internal/identity"
)

const (
	service = "_porch._tcp"
	domain  = "local."
	keyText = "key="

	// The library asks only until its first answer, which may be another
	// gateway's, so a search is several short ones.
	browseRounds = 3
	browseRound  = time.Second

	addressCheck = 2 * time.Second
)

// sighting is an announcement. It is only a hint: TLS verifies the key.
type sighting struct {
	key  identity.Key
	addr string
}

// browse yields the gateways that announce themselves, for a few seconds.
func browse(ctx context.Context) iter.Seq[sighting] {
	return func(yield func(sighting) bool) {
		for range browseRounds {
			if ctx.Err() != nil || !browseOnce(ctx, yield) {
				return
			}
		}
	}
}

func browseOnce(ctx context.Context, yield func(sighting) bool) bool {
	resolver, err := zeroconf.NewResolver()
	if err != nil {
		if resolver, err = zeroconf.NewResolver(zeroconf.SelectIPTraffic(zeroconf.IPv4)); err != nil {
			return false
		}
	}
	ctx, cancel := context.WithTimeout(ctx, browseRound)
	defer cancel()
	entries := make(chan *zeroconf.ServiceEntry, 16)
	err = resolver.Browse(ctx, service, domain, entries)
	// The library leaks its sockets unless the channel is read until it closes.
	defer func() {
		cancel()
		for range entries {
		}
	}()
	if err != nil {
		return false
	}
	for entry := range entries {
		var key identity.Key
		for _, text := range entry.Text {
			if digits, ok := strings.CutPrefix(text, keyText); ok {
				_ = key.UnmarshalText([]byte(digits)) // a bad key matches no gateway
			}
		}
		for _, ip := range slices.Concat(entry.AddrIPv4, entry.AddrIPv6) {
			if !yield(sighting{key, net.JoinHostPort(ip.String(), strconv.Itoa(entry.Port))}) {
				return false
			}
		}
	}
	return true
}

// Announcement says where and as whom a gateway announces itself.
type Announcement struct {
	Key       identity.Key
	Interface string
	Port      int
	// Addresses returns those on which the LAN service listens now.
	Addresses func() []string
	Log       zerolog.Logger
}

// Run announces the gateway until ctx ends. The library reads the interface
// only once, so Run starts it again whenever that changes.
func (a Announcement) Run(ctx context.Context) {
	var (
		server *zeroconf.Server
		shown  string
	)
	stop := func() {
		if server != nil {
			server.Shutdown()
			server = nil
		}
	}
	defer stop()
	ticker := time.NewTicker(addressCheck)
	defer ticker.Stop()
	for {
		iface, err := net.InterfaceByName(a.Interface)
		addrs := a.Addresses()
		if err != nil || len(addrs) == 0 {
			stop()
		} else if state := fmt.Sprint(iface.Index, addrs); state != shown || server == nil {
			stop()
			// Every OpenWrt box has the same host name, so use one of our own.
			name := "porch-" + a.Key.String()
			digits, _ := a.Key.MarshalText()
			server, err = zeroconf.RegisterProxy(name, service, domain, a.Port, name, addrs,
				[]string{"v=1", keyText + string(digits)}, []net.Interface{*iface})
			if err == nil {
				if err = confine(server, iface); err != nil {
					stop()
				}
			}
			if state != shown {
				a.Log.Err(err).Str("interface", a.Interface).Strs("addresses", addrs).Msg("announcing the gateway by mDNS")
			}
			shown = state
		}
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
	}
}
