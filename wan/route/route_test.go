package route

import (
	"encoding/binary"
	"fmt"
	"testing"
)

func TestDefaultRoute(t *testing.T) {
	router := fmt.Sprintf("%08X", binary.NativeEndian.Uint32([]byte{192, 168, 0, 1}))
	table := "Iface\tDestination\tGateway\tFlags\tRefCnt\tUse\tMetric\tMask\n" +
		"tun0\t00000000\t00000000\t0001\t0\t0\t0\t00000080\n" +
		"wwan0\t00000000\t00000000\t0001\t0\t0\t20\t00000000\n" +
		"eth1\t00000000\t" + router + "\t0003\t0\t0\t10\t00000000\n"
	if way, ok := default4(table); !ok || way.Interface != "eth1" || way.Router.String() != "192.168.0.1" {
		t.Errorf("got %+v, %t", way, ok)
	}
}

func TestCounters(t *testing.T) {
	table := "Inter-| Receive | Transmit\n  eth10: 1 0 0 0 0 0 0 0 2 0\neth1:5000000000 9 0 0 0 0 0 0 6000000000 7\n"
	if sent, received, ok := counters(table, "eth1"); !ok || sent != 6e9 || received != 5e9 {
		t.Errorf("got %d, %d, %t", sent, received, ok)
	}
}
