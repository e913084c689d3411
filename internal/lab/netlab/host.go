//go:build linux

package netlab

import (
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

// Host is one network namespace. It has no name, so it ends with the test's
// process however that ends.
type Host struct {
	t  testing.TB
	ns *os.File
}

const threadNamespace = "/proc/thread-self/ns/net"

// onThread runs f on a thread that enter has moved, and moves the thread back.
func onThread(enter, f func() error) error {
	runtime.LockOSThread()
	home, err := os.Open(threadNamespace)
	if err != nil {
		return err
	}
	defer home.Close()
	if err := enter(); err != nil {
		return err
	}
	defer func() {
		// A thread that cannot return stays locked, and so ends with its goroutine.
		if unix.Setns(int(home.Fd()), unix.CLONE_NEWNET) == nil {
			runtime.UnlockOSThread()
		}
	}()
	return f()
}

func newHost(t testing.TB) *Host {
	t.Helper()
	h := &Host{t: t}
	err := onThread(func() error { return unix.Unshare(unix.CLONE_NEWNET) }, func() (err error) {
		h.ns, err = os.Open(threadNamespace)
		return err
	})
	if err != nil {
		t.Fatalf("making a network namespace: %v", err)
	}
	t.Cleanup(func() { _ = h.ns.Close() })
	h.ip("link set lo up")
	return h
}

// Do calls f inside the host. Sockets that f opens, on its own goroutine, stay there.
func (h *Host) Do(f func() error) error {
	return onThread(func() error { return unix.Setns(int(h.ns.Fd()), unix.CLONE_NEWNET) }, f)
}

func (h *Host) path() string { return fmt.Sprintf("/proc/%d/fd/%d", os.Getpid(), h.ns.Fd()) }

// Prefix goes before a command line to run it inside the host, as the same process.
func (h *Host) Prefix() []string { return []string{"nsenter", "--net=" + h.path()} }

// Command prepares a program to run inside the host.
func (h *Host) Command(args ...string) *exec.Cmd {
	args = append(h.Prefix(), args...)
	cmd := exec.Command(args[0], args[1:]...)
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return cmd
}

// Start runs a command until the test ends, or until the function it returns is called.
func (h *Host) Start(cmd *exec.Cmd) (stop func()) {
	h.t.Helper()
	if err := cmd.Start(); err != nil {
		h.t.Fatal(err)
	}
	stop = func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	}
	h.t.Cleanup(stop)
	return stop
}

// Run runs a program that must succeed, and returns its output.
func (h *Host) Run(input string, args ...string) string {
	h.t.Helper()
	cmd := exec.Command(args[0], args[1:]...)
	cmd.Stdin = strings.NewReader(input)
	var out []byte
	err := h.Do(func() (err error) {
		out, err = cmd.CombinedOutput()
		return err
	})
	if err != nil {
		h.t.Fatalf("%s: %v\n%s\n%s", strings.Join(args, " "), err, input, out)
	}
	return string(out)
}

func (h *Host) ip(format string, args ...any) {
	h.t.Helper()
	h.Run(strings.ReplaceAll(fmt.Sprintf(format, args...), "; ", "\n")+"\n", "ip", "-batch", "-")
}

// Nft adds nftables rules.
func (h *Host) Nft(rules string) {
	h.t.Helper()
	h.Run(rules+"\n", "nft", "-f", "-")
}

// Sysctl sets a kernel parameter, named by its path under /proc/sys/net.
func (h *Host) Sysctl(name, value string) {
	h.t.Helper()
	if err := h.Do(func() error { return os.WriteFile("/proc/sys/net/"+name, []byte(value), 0) }); err != nil {
		h.t.Fatal(err)
	}
}

// cable joins two hosts with a pair of new interfaces.
func cable(a *Host, aName string, b *Host, bName string) {
	a.t.Helper()
	a.ip("link add %[1]s type veth peer name %s netns %s; link set %[1]s up", aName, bName, b.path())
	b.ip("link set %s up", bName)
}
