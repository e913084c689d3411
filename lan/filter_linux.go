package lan

import (
	"net"

	"golang.org/x/net/bpf"
	"golang.org/x/net/ipv4"
)

// filterByInterface makes a socket of either family drop packets from every other interface.
// A multicast socket has the wildcard address, which the WAN can reach too.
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
