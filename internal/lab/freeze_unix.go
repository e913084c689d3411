//go:build unix

package lab

import "syscall"

// Frozen calls look while a real gateway is stopped.
func (h *Home) Frozen(look func() int64) int64 {
	h.Process.Signal(syscall.SIGSTOP)
	defer h.Process.Signal(syscall.SIGCONT)
	return look()
}
