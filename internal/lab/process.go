package lab

import (
	"bytes"
	"encoding/json"
	"os"
	"os/exec"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

// Log collects a program's output.
type Log struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (l *Log) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(p)
}

func (l *Log) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}

// showOnFailure prints the end of the log if the test fails.
func (l *Log) showOnFailure(t testing.TB, title string) {
	t.Cleanup(func() {
		if lines := strings.Split(l.String(), "\n"); t.Failed() && len(lines) > 1 {
			t.Logf("%s:\n%s", title, strings.Join(lines[max(0, len(lines)-40):], "\n"))
		}
	})
}

// Process is a running program. It is killed when its test ends.
type Process struct {
	Stdout, Stderr *Log

	t     testing.TB
	cmd   *exec.Cmd
	ended chan struct{}
}

// Start starts a command line, with more variables in its environment. stderr
// may be nil.
func Start(t testing.TB, env []string, stderr *Log, line ...string) *Process {
	t.Helper()
	if stderr == nil {
		stderr = &Log{}
	}
	p := &Process{Stdout: &Log{}, Stderr: stderr, t: t, cmd: exec.Command(line[0], line[1:]...), ended: make(chan struct{})}
	p.cmd.Env = append(os.Environ(), env...)
	p.cmd.Stdout = p.Stdout
	p.cmd.Stderr = p.Stderr
	p.cmd.WaitDelay = 10 * time.Second
	if err := p.cmd.Start(); err != nil {
		t.Fatal(err)
	}
	go func() {
		_ = p.cmd.Wait() // Wait reports the exit code
		close(p.ended)
	}()
	t.Cleanup(p.Kill)
	return p
}

// Pid returns the process's id.
func (p *Process) Pid() int { return p.cmd.Process.Pid }

// Signal sends a signal, unless the process has ended.
func (p *Process) Signal(sig os.Signal) { _ = p.cmd.Process.Signal(sig) }

// Ended reports whether the process has ended.
func (p *Process) Ended() bool {
	select {
	case <-p.ended:
		return true
	default:
		return false
	}
}

// Kill is kill -9.
func (p *Process) Kill() {
	p.Signal(os.Kill)
	<-p.ended
}

// Stop asks the process to end, and returns how it did.
func (p *Process) Stop() Result {
	p.t.Helper()
	p.Signal(syscall.SIGTERM)
	return p.Wait()
}

// Wait returns the result once the process has ended.
func (p *Process) Wait() Result {
	p.t.Helper()
	select {
	case <-p.ended:
	case <-time.After(Patience):
		p.t.Fatalf("%v does not end:\n%s", p.cmd.Args[1:], p.Stderr)
	}
	return Result{p.t, p.cmd.Args[1:], p.cmd.ProcessState.ExitCode(), p.Stdout.String(), p.Stderr.String()}
}

// Result is how a command ended.
type Result struct {
	t              testing.TB
	args           []string
	Code           int
	Stdout, Stderr string
}

// OK fails the test unless the command succeeded, and returns its trimmed output.
func (r Result) OK() string {
	r.t.Helper()
	if r.Code != 0 {
		r.t.Fatalf("%v ended with %d:\n%s%s", r.args, r.Code, r.Stdout, r.Stderr)
	}
	return strings.TrimSpace(r.Stdout)
}

// Fails fails the test unless the command ended with code and said why.
func (r Result) Fails(code int, why string) {
	r.t.Helper()
	if r.Code != code || !strings.Contains(r.Stderr, why) {
		r.t.Errorf("%v ended with %d, and said:\n%s\nwant %d and %q", r.args, r.Code, r.Stderr, code, why)
	}
}

// JSON decodes the output of a command that succeeded.
func JSON[T any](r Result) (value T) {
	r.t.Helper()
	if err := json.Unmarshal([]byte(r.OK()), &value); err != nil {
		r.t.Fatalf("%v printed %q: %v", r.args, r.Stdout, err)
	}
	return value
}
