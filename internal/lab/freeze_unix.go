//go:build unix

package lab

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"syscall"
)

// Frozen calls look while a real gateway is stopped.
func (h *Home) Frozen(look func() int64) int64 {
	h.Process.Signal(syscall.SIGSTOP)
	defer h.Process.Signal(syscall.SIGCONT)
	// The threads run on until one of them has been scheduled to take the signal.
	Eventually(h.t, func() error {
		threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/stat", h.Process.Pid()))
		for _, path := range threads {
			if stat, err := os.ReadFile(path); err == nil && !bytes.Contains(stat, []byte(") T ")) {
				return fmt.Errorf("%s is not stopped", path)
			}
		}
		return nil
	})
	return look()
}
