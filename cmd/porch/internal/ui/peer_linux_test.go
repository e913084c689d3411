package ui

import (
	"fmt"
	"net"
	"os"
	"strconv"
	"testing"

	"github.com/porch-backup/porch/companion/scenetest"
)

func TestTheKernelNamesTheOwnerOfAConnection(t *testing.T) {
	listener, err := net.Listen("tcp4", "127.0.0.1:0")
	scenetest.Must(t, err)
	defer listener.Close()
	conn, err := net.Dial("tcp4", listener.Addr().String())
	scenetest.Must(t, err)
	defer conn.Close()
	table, err := os.ReadFile("/proc/net/tcp")
	scenetest.Must(t, err)
	if uid, _ := socketOwner(string(table), conn.LocalAddr().String(), listener.Addr().String()); uid != strconv.Itoa(os.Getuid()) {
		t.Errorf("got %q", uid)
	}
}

func FuzzSocketOwner(f *testing.F) {
	f.Add("  sl  local_address rem_address   st tx_queue rx_queue tr tm->when retrnsmt   uid  timeout inode")
	const client, server = "127.0.0.1:40000", "127.0.0.1:50000"
	f.Fuzz(func(t *testing.T, other string) {
		line := func(from, to string, uid int) string {
			const mapped = "0000000000000000FFFF0000"
			return fmt.Sprintf("0: %s%s %[1]s%[3]s 01 0:0 00:0 0 %d 0 1\n", mapped, kernelAddress(from), kernelAddress(to), uid)
		}
		_, _ = socketOwner(other, client, server)
		if uid, _ := socketOwner(line(server, client, 1000)+line(client, server, 1001)+other, client, server); uid != "1001" {
			t.Errorf("got %q", uid)
		}
	})
}
