//go:build !linux

package lan

import "syscall"

// bindTo does nothing here; Listener.Accept filters by address instead.
func bindTo(string) func(_, _ string, c syscall.RawConn) error { return nil }
