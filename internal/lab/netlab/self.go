//go:build linux

package netlab

import (
	"bufio"
	"encoding/json"
	"os"
	"sync"
	"syscall"
	"testing"
	"time"
)

const roleVariable = "NETLAB_ROLE"

// Role is what the test binary was started as by Self, or "". TestMain acts on it.
func Role() string { return os.Getenv(roleVariable) }

// Actor is a copy of the test binary inside a host, for code that reads its
// machine's routes or interfaces. It reports by printing one JSON value a line.
type Actor[Report any] struct {
	t    testing.TB
	stop func()

	mu     sync.Mutex
	latest Report
}

// Self starts an actor.
func Self[Report any](h *Host, role string) *Actor[Report] {
	h.t.Helper()
	program, err := os.Executable()
	if err != nil {
		h.t.Fatal(err)
	}
	cmd := h.Command(program)
	cmd.Env = append(os.Environ(), roleVariable+"="+role)
	cmd.Stderr = os.Stderr
	out, err := cmd.StdoutPipe()
	if err != nil {
		h.t.Fatal(err)
	}
	h.Start(cmd)
	ended := make(chan struct{})
	a := &Actor[Report]{t: h.t, stop: func() {
		_ = cmd.Process.Signal(syscall.SIGTERM)
		<-ended
	}}
	go func() {
		defer close(ended)
		for lines := bufio.NewScanner(out); lines.Scan(); {
			var report Report
			if json.Unmarshal(lines.Bytes(), &report) == nil {
				a.mu.Lock()
				a.latest = report
				a.mu.Unlock()
			}
		}
	}()
	return a
}

// Latest returns the last report.
func (a *Actor[Report]) Latest() Report {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.latest
}

// Until waits for a report that is good.
func (a *Actor[Report]) Until(what string, good func(Report) bool) Report {
	a.t.Helper()
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(10 * time.Millisecond) {
		if report := a.Latest(); good(report) {
			return report
		} else if time.Now().After(deadline) {
			a.t.Fatalf("timed out waiting until %s; the last report was %+v", what, report)
		}
	}
}

// Stop asks the actor to end, and waits for that.
func (a *Actor[Report]) Stop() { a.stop() }
