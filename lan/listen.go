package lan

import (
	"context"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
)

// Listener accepts TCP connections from the LAN only.
type Listener struct {
	net.Listener
	iface string
	// further are the other interfaces that it serves, such as a VPN's. They are one
	// string, since a Listener must stay comparable.
	further string
}

// Listen listens on addr. An address without a host follows iface through its
// changes of address or, if iface is empty, means loopback. iface may name further
// interfaces after the first, with spaces between them. Those need not exist yet.
func Listen(iface, addr string) (*Listener, error) {
	var further []string
	if names := strings.Fields(iface); len(names) > 0 {
		iface, further = names[0], names[1:]
	}
	host, port, err := net.SplitHostPort(addr)
	if err != nil {
		return nil, err
	}
	if host == "" && iface == "" {
		addr = net.JoinHostPort("127.0.0.1", port)
	}
	var config net.ListenConfig
	wildcard := host == "" || net.ParseIP(host).IsUnspecified()
	if iface != "" && wildcard {
		config.Control = bindTo(iface)
	} else {
		iface = ""
	}
	l, err := config.Listen(context.Background(), "tcp", addr)
	if err != nil {
		return nil, err
	}
	if iface == "" || len(further) == 0 {
		return &Listener{Listener: l, iface: iface}, nil
	}
	sameAddr := net.JoinHostPort(host, strconv.Itoa(int(addrOf(l.Addr()).Port())))
	return &Listener{Listener: listenOnSeveral(l, sameAddr, further), iface: iface, further: strings.Join(further, " ")}, nil
}

// Accept passes over connections made to another interface's address. On Linux
// the kernel has done so already.
func (l *Listener) Accept() (net.Conn, error) {
	for {
		conn, err := l.Listener.Accept()
		if err != nil || l.iface == "" {
			return conn, err
		}
		hasAddr := func(name string) bool { return slices.Contains(interfaceAddrs(name), addrOf(conn.LocalAddr()).Addr()) }
		if hasAddr(l.iface) || slices.ContainsFunc(strings.Fields(l.further), hasAddr) {
			return conn, nil
		}
		_ = conn.Close()
	}
}

func addrOf(addr net.Addr) netip.AddrPort {
	at, _ := netip.ParseAddrPort(addr.String())
	return netip.AddrPortFrom(at.Addr().Unmap().WithZone(""), at.Port())
}

func interfaceAddrs(name string) (ips []netip.Addr) {
	iface, err := net.InterfaceByName(name)
	if err != nil {
		return nil
	}
	for _, network := range networksOf(iface) {
		ips = append(ips, network.Addr())
	}
	return ips
}

func networksOf(iface *net.Interface) (networks []netip.Prefix) {
	addrs, _ := iface.Addrs() // an interface that just vanished has none
	for _, addr := range addrs {
		if prefix, err := netip.ParsePrefix(addr.String()); err == nil {
			networks = append(networks, prefix)
		}
	}
	return networks
}

// Port returns the port that the listener got.
func (l *Listener) Port() int { return int(addrOf(l.Addr()).Port()) }

// Interface returns the name of the interface that the listener is on, or ""
// for loopback and for a wildcard address.
func (l *Listener) Interface() string {
	ip := addrOf(l.Addr()).Addr()
	if l.iface != "" || ip.IsLoopback() {
		return l.iface
	}
	all, _ := net.Interfaces() // without them there is no name to give
	for _, iface := range all {
		if slices.Contains(interfaceAddrs(iface.Name), ip) {
			return iface.Name
		}
	}
	return ""
}

// Address returns one address at which devices can reach the listener now.
func (l *Listener) Address() string {
	if hosts := l.Hosts(); len(hosts) > 0 {
		return net.JoinHostPort(hosts[0], strconv.Itoa(l.Port()))
	}
	return l.Addr().String()
}

// Hosts returns the addresses at which devices can reach the listener now.
func (l *Listener) Hosts() (hosts []string) {
	if l.iface == "" {
		return []string{addrOf(l.Addr()).Addr().String()}
	}
	for _, ip := range interfaceAddrs(l.iface) {
		if !ip.IsLinkLocalUnicast() {
			hosts = append(hosts, ip.String())
		}
	}
	return hosts
}
