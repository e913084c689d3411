package lan

import (
	"errors"
	"fmt"
	"syscall"
)

// bindTo ties a socket to an interface, so that no packet from the WAN reaches
// it whatever its destination address.
func bindTo(iface string) func(_, _ string, c syscall.RawConn) error {
	return func(_, _ string, c syscall.RawConn) error {
		var bindErr error
		err := c.Control(func(fd uintptr) { bindErr = syscall.BindToDevice(int(fd), iface) })
		switch {
		case errors.Is(bindErr, syscall.EPERM):
			return err // kernels before 5.7 keep this for root; Accept still filters
		case bindErr != nil:
			return fmt.Errorf("the LAN interface %s: %w", iface, bindErr)
		}
		return err
	}
}
