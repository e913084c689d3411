//go:build !linux && !windows

package tray

import (
	"errors"
	"io"
	"syscall"
)

// Available is false, since the menu bar of macOS needs cgo.
func Available() bool { return false }

func detached() *syscall.SysProcAttr { return nil }

// Show fails.
func Show(io.Reader, io.Writer, func()) error {
	return errors.New("there is no tray icon on this system")
}
