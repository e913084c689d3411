//go:build !linux

package lan

import "net"

// filterByInterface does nothing here, where a gateway is not its home's router.
func filterByInterface(*net.UDPConn, *net.Interface) error { return nil }
