//go:build !linux

package lan

import "net"

// confine does nothing here, where a gateway is not its home's router.
func confine(*net.UDPConn, *net.Interface) error { return nil }
