package tray

import (
	"os"
	"path/filepath"
	"syscall"
)

// Available reports whether there is a session bus. Without one, the D-Bus library would start its own.
func Available() bool {
	if os.Getenv("DBUS_SESSION_BUS_ADDRESS") != "" {
		return true
	}
	dir := os.Getenv("XDG_RUNTIME_DIR")
	_, err := os.Stat(filepath.Join(dir, "bus"))
	return dir != "" && err == nil
}

// detached keeps a terminal's Ctrl-C from the icon, which ends with its input.
func detached() *syscall.SysProcAttr { return &syscall.SysProcAttr{Setpgid: true} }
