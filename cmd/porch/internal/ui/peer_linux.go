package ui

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"
)

// isOtherUser reports whether a connection may come from another user.
// A link reaches the browser on a command line, which on Linux every user can read.
func isOtherUser(client, server string) bool {
	own := []string{"0", strconv.Itoa(os.Getuid())}
	if os.Getuid() == 0 {
		own = append(own, os.Getenv("SUDO_UID"))
	}
	// The tables change while they are read, so a row can be missed.
	const readings = 3
	var tableWorks bool
	for range readings {
		for _, name := range []string{"/proc/net/tcp", "/proc/net/tcp6"} {
			table, _ := os.ReadFile(name)
			if uid, found := socketOwner(string(table), client, server); found {
				return !slices.Contains(own, uid)
			}
			_, hasOwnEnd := socketOwner(string(table), server, client)
			tableWorks = tableWorks || hasOwnEnd
		}
	}
	return tableWorks // where there is none, a link still works only once
}

// socketOwner finds an IPv4 connection in one of the kernel's tables. In that for
// IPv6, the address is the end of a longer one.
func socketOwner(table, from, to string) (uid string, found bool) {
	const localField, remoteField, uidField = 1, 2, 7
	local := kernelAddress(from)
	remote := kernelAddress(to)
	for line := range strings.Lines(table) {
		fields := strings.Fields(line)
		if len(fields) > uidField && strings.HasSuffix(fields[localField], local) && strings.HasSuffix(fields[remoteField], remote) {
			return fields[uidField], true
		}
	}
	return "", false
}

func kernelAddress(text string) string {
	address, err := netip.ParseAddrPort(text)
	if err != nil || !address.Addr().Is4() {
		return "none"
	}
	return fmt.Sprintf("%08X:%04X", binary.NativeEndian.Uint32(address.Addr().AsSlice()), address.Port())
}
