//go:build !linux

package lan

import (
	"net"

	"github.com/grandcat/zeroconf"
)

// confine does nothing here, where a gateway is not its home's router.
func confine(*zeroconf.Server, *net.Interface) error { return nil }
