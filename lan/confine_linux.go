package lan

import (
	"errors"
	"net"
	"reflect"

	"github.com/grandcat/zeroconf"
	"golang.org/x/net/bpf"
	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// confine makes a responder deaf to every interface but one. The library listens
// on the wildcard address and answers whoever asks, the WAN included. It offers
// no way to its sockets, so they are taken from its fields.
func confine(server *zeroconf.Server, iface *net.Interface) error {
	filter, err := bpf.Assemble([]bpf.Instruction{
		bpf.LoadExtension{Num: bpf.ExtInterfaceIndex},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: uint32(iface.Index), SkipFalse: 1},
		bpf.RetConstant{Val: 1 << 16},
		bpf.RetConstant{Val: 0},
	})
	fields := reflect.ValueOf(server).Elem()
	return errors.Join(err, attach[ipv4.PacketConn](fields.FieldByName("ipv4conn"), filter), attach[ipv6.PacketConn](fields.FieldByName("ipv6conn"), filter))
}

func attach[Conn any, Pointer interface {
	*Conn
	bpf.Setter
}](field reflect.Value, filter []bpf.RawInstruction) error {
	switch {
	case !field.IsValid() || field.Type() != reflect.TypeFor[Pointer]():
		return errors.New("this version of the mDNS library cannot be kept off the WAN")
	case field.IsNil():
		return nil // the interface lacks that family
	}
	return Pointer((*Conn)(field.UnsafePointer())).SetBPF(filter)
}
