//go:build unix

package main

import (
	"bytes"
	"fmt"
	"io/fs"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"time"
)

// sample is what one command cost.
type sample struct {
	seconds, cpu, memoryMiB float64
	output                  string
}

// command runs a program to its end. The peak memory that the kernel reports is
// never below this program's own, which therefore streams all its data.
func (b *bench) command(env []string, args ...string) sample {
	cmd := exec.CommandContext(b.ctx, args[0], args[1:]...)
	var out, errOut bytes.Buffer
	cmd.Env = append(os.Environ(), env...)
	cmd.Stdout = &out
	cmd.Stderr = &errOut
	start := time.Now()
	if err := cmd.Run(); err != nil {
		check(fmt.Errorf("%s: %w\n%s%s", strings.Join(args, " "), err, &out, &errOut))
	}
	usage, _ := cmd.ProcessState.SysUsage().(*syscall.Rusage)
	memory := float64(usage.Maxrss) / 1024
	if runtime.GOOS == "darwin" {
		memory /= 1024
	}
	cpu := cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime()
	return sample{time.Since(start).Seconds(), cpu.Seconds(), memory, strings.TrimSpace(out.String())}
}

// timed is command after the disk has caught up with whatever came before.
func (b *bench) timed(env []string, args ...string) sample {
	b.command(nil, "sync")
	return b.command(env, args...)
}

// serve starts a server, and returns once it listens at an address.
func (b *bench) serve(network, address string, args ...string) (stop func()) {
	cmd := exec.CommandContext(b.ctx, args[0], args[1:]...)
	var log bytes.Buffer
	cmd.Stderr = &log
	check(cmd.Start())
	stop = func() {
		_ = cmd.Process.Signal(syscall.SIGTERM)
		_ = cmd.Wait()
	}
	for range 600 {
		if conn, err := net.Dial(network, address); err == nil {
			_ = conn.Close()
			return stop
		}
		time.Sleep(50 * time.Millisecond)
	}
	stop()
	panic(failure{fmt.Errorf("%s did not start:\n%s", args[0], &log)})
}

func freeAddress() string {
	l := must(net.Listen("tcp", "127.0.0.1:0"))
	defer l.Close()
	return l.Addr().String()
}

func bytesIn(dir string) (size int64) {
	check(filepath.WalkDir(dir, func(_ string, e fs.DirEntry, err error) error {
		if err == nil && e.Type().IsRegular() {
			size += must(e.Info()).Size()
		}
		return err
	}))
	return size
}

func onPath(programs ...string) bool {
	for _, p := range programs {
		if _, err := exec.LookPath(p); err != nil {
			return false
		}
	}
	return true
}
