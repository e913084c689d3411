// Package lab starts a whole circle for a test, on loopback: in the test's own
// process for speed, or as real processes that can be killed.
package lab

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/porch-backup/porch/internal/lab/need"
)

// Patience is how long a test waits for anything. It only has to be far longer
// than the slowest machine needs.
const Patience = 3 * time.Minute

// Eventually waits until check returns nil, and fails with its last error if
// that never happens.
func Eventually(t testing.TB, check func() error) {
	t.Helper()
	deadline := time.Now().Add(Patience)
	for pause := 5 * time.Millisecond; ; pause = min(2*pause, 100*time.Millisecond) {
		err := check()
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting: %v", err)
		}
		time.Sleep(pause)
	}
}

// Unless returns an error with the message, unless ok.
func Unless(ok bool, format string, args ...any) error {
	if ok {
		return nil
	}
	return fmt.Errorf(format, args...)
}

var (
	binDir string
	builds sync.Map // a program's name to a func() error that builds it once
)

var atExit struct {
	mu    sync.Mutex
	funcs []func()
}

// AtExit has Main call f after the last test.
func AtExit(f func()) {
	atExit.mu.Lock()
	defer atExit.mu.Unlock()
	atExit.funcs = append(atExit.funcs, f)
}

// Main runs a package's tests, and then removes the programs built for them.
// A package that starts real processes calls it from TestMain.
func Main(m *testing.M) {
	var err error
	if binDir, err = os.MkdirTemp("", "porch-lab"); err != nil {
		panic(err)
	}
	code := m.Run()
	for _, f := range atExit.funcs {
		f()
	}
	_ = os.RemoveAll(binDir)
	os.Exit(code)
}

// Program builds one of Porch's programs, once, and returns its path.
func Program(t testing.TB, name string) string {
	t.Helper()
	need.Time(t)
	if binDir == "" {
		t.Fatal("this package's TestMain must call lab.Main")
	}
	path := filepath.Join(binDir, name)
	build, _ := builds.LoadOrStore(name, sync.OnceValue(func() error {
		out, err := exec.Command("go", "build", "-ldflags=-s -w", "-o", path, "github.com/porch-backup/porch/cmd/"+name).CombinedOutput()
		if err != nil {
			return fmt.Errorf("building %s: %w\n%s", name, err, out)
		}
		return nil
	}))
	if err := build.(func() error)(); err != nil {
		t.Fatal(err)
	}
	return path
}

var ports atomic.Int32

// Address returns a loopback address that stays free while its user restarts.
// Its port is below those that the system hands out, and on Linux its host is
// this process's alone.
func Address() string {
	pid, host, first := os.Getpid(), "127.0.0.1", 10000
	if runtime.GOOS == "linux" {
		host = fmt.Sprintf("127.%d.%d.%d", 1+pid>>16, pid>>8&255, pid&255)
	} else {
		first += pid % 20 * 1000
	}
	return net.JoinHostPort(host, strconv.Itoa(first+int(ports.Add(1))%20000))
}

// Poll calls look again and again until done is closed.
func Poll(done <-chan struct{}, look func()) {
	for {
		look()
		select {
		case <-done:
			return
		case <-time.After(50 * time.Millisecond):
		}
	}
}
