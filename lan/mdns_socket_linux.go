package lan

import (
	"errors"
	"net"
	"os"
	"syscall"

	"golang.org/x/net/bpf"
	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// listen returns a socket that hears the group on one interface, and nothing else.
func (f mdnsFamily) listen(iface *net.Interface) (*net.UDPConn, error) {
	conn, err := f.bindGroup(iface)
	if err != nil {
		return nil, err
	}
	group := net.UDPAddrFromAddrPort(f.group)
	var joinErr error
	if f.group.Addr().Is4() {
		joinErr = ipv4.NewPacketConn(conn).JoinGroup(iface, group)
	} else {
		joinErr = ipv6.NewPacketConn(conn).JoinGroup(iface, group)
	}
	if err := errors.Join(joinErr, filterByInterface(conn, iface)); err != nil {
		_ = conn.Close()
		return nil, err
	}
	return conn, nil
}

// bindGroup binds the group's own address. Package net would bind the wildcard
// instead, and of the sockets that share a port only one gets a unicast packet:
// this one would take those that are meant for Avahi or umdns.
func (f mdnsFamily) bindGroup(iface *net.Interface) (*net.UDPConn, error) {
	ip := f.group.Addr()
	domain := syscall.AF_INET6
	var address syscall.Sockaddr = &syscall.SockaddrInet6{Port: mdnsPort, Addr: ip.As16(), ZoneId: uint32(iface.Index)}
	if ip.Is4() {
		domain = syscall.AF_INET
		address = &syscall.SockaddrInet4{Port: mdnsPort, Addr: ip.As4()}
	}
	fd, err := syscall.Socket(domain, syscall.SOCK_DGRAM|syscall.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, os.NewSyscallError("socket", err)
	}
	file := os.NewFile(uintptr(fd), "mdns")
	defer file.Close() // the connection has a duplicate
	if err := syscall.SetsockoptInt(fd, syscall.SOL_SOCKET, syscall.SO_REUSEADDR, 1); err != nil {
		return nil, os.NewSyscallError("setsockopt", err)
	}
	if err := syscall.Bind(fd, address); err != nil {
		return nil, os.NewSyscallError("bind", err)
	}
	conn, err := net.FilePacketConn(file)
	if err != nil {
		return nil, err
	}
	return conn.(*net.UDPConn), nil
}

// filterByInterface makes a socket of either family drop packets from every other
// interface. It would get the WAN's as soon as any program joined the group there.
func filterByInterface(conn *net.UDPConn, iface *net.Interface) error {
	filter, err := bpf.Assemble([]bpf.Instruction{
		bpf.LoadExtension{Num: bpf.ExtInterfaceIndex},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: uint32(iface.Index), SkipFalse: 1},
		bpf.RetConstant{Val: 1 << 16},
		bpf.RetConstant{Val: 0},
	})
	if err != nil {
		return err
	}
	return ipv4.NewPacketConn(conn).SetBPF(filter)
}
