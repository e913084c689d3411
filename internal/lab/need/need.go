// Package need skips a test that this machine cannot run, saying what is
// missing. In CI, where everything is installed, it fails the test instead.
package need

import (
	"os"
	"os/exec"
	"runtime"
	"testing"
)

// Missing ends a test for want of something.
func Missing(t testing.TB, what string) {
	t.Helper()
	if os.Getenv("CI") != "" {
		t.Fatalf("needs %s, and CI may skip nothing", what)
	}
	t.Skipf("needs %s", what)
}

// Root requires root on Linux.
func Root(t testing.TB) {
	t.Helper()
	if runtime.GOOS != "linux" || os.Geteuid() != 0 {
		Missing(t, "root on Linux")
	}
}

// Tool requires a program on PATH and returns its path.
func Tool(t testing.TB, name string) string {
	t.Helper()
	path, err := exec.LookPath(name)
	if err != nil {
		Missing(t, name+" on PATH")
	}
	return path
}

// Time leaves a long test out of the -short passes, which repeat the suite
// under the race detector and on 32 bits.
func Time(t testing.TB) {
	t.Helper()
	if testing.Short() {
		t.Skip("too long for -short")
	}
}
