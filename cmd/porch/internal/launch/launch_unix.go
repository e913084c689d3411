//go:build !windows

package launch

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"syscall"
)

// Browser opens a link.
func Browser(link string) error {
	if runtime.GOOS == "darwin" {
		// Other users could read the link on the command line of `open`.
		cmd := exec.Command("osascript", "-")
		cmd.Stdin = strings.NewReader(fmt.Sprintf("open location %q", link))
		return start(cmd)
	}
	// A browser that the service starts would be ended with it, and may lack the display.
	inService := strings.Contains(readOwnCgroup(), "/porch.service")
	if inService && start(exec.Command("systemd-run", "--user", "--quiet", "--collect", "--property=KillMode=process", "xdg-open", link)) == nil {
		return nil
	}
	if !hasDisplay() && os.Getenv("BROWSER") == "" {
		return errors.New("there is no desktop")
	}
	cmd := exec.Command("xdg-open", link)
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true} // Ctrl-C is for porch alone
	return start(cmd)
}

func readOwnCgroup() string {
	text, _ := os.ReadFile("/proc/self/cgroup")
	return string(text)
}

func hasDisplay() bool { return os.Getenv("DISPLAY") != "" || os.Getenv("WAYLAND_DISPLAY") != "" }

// ByDoubleClick reports whether a desktop started the program, and no terminal
// or script is there to read what it prints.
func ByDoubleClick() bool {
	if terminal, err := os.Open("/dev/tty"); err == nil {
		_ = terminal.Close()
		return false
	}
	if out, err := os.Stdout.Stat(); err == nil && out.Mode()&fs.ModeNamedPipe != 0 {
		return false
	}
	program, _ := os.Executable()
	return hasDisplay() || strings.Contains(program, ".app/Contents/MacOS/")
}
