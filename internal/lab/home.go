package lab

import (
	"context"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/porch-backup/porch/agent"
	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/control"
	"github.com/porch-backup/porch/internal/settings"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/wan/circle"
)

// Home is one gateway. Its fields may be changed while it is not running.
type Home struct {
	Name                string
	StateDir, BufferDir string
	LAN, WAN, Web       string
	// Flags follow the lab's own, and so win over them.
	Flags []string
	// InProcess runs the gateway in the test's process. Kill is then only Stop.
	InProcess bool
	// Prefix goes before each command line, as in "ip netns exec NAME". Binary
	// replaces the porchd that the lab builds.
	Prefix []string
	Binary string
	Env    []string
	Log    *Log
	// Process is set while a real gateway runs.
	Process *Process

	t    testing.TB
	stop func() // of a gateway in this process
}

// NewHome prepares a gateway that is not running yet.
func NewHome(t testing.TB, name string, flags ...string) *Home {
	dir := t.TempDir()
	h := &Home{
		Name: name, StateDir: filepath.Join(dir, "state"), BufferDir: filepath.Join(dir, "buffer"),
		LAN: Address(), WAN: Address(), Web: Address(), Flags: flags, Log: &Log{}, t: t,
	}
	h.Log.showOnFailure(t, name)
	t.Cleanup(h.Kill)
	return h
}

func (h *Home) flags() []string {
	return append([]string{
		"--state-dir", h.StateDir, "--buffer-dir", h.BufferDir, "--buffer-size", "64MiB", "--offer", "4GB",
		"--lan-listen", h.LAN, "--wan-listen", h.WAN, "--web-listen", h.Web, "--mdns=false", "--port-mapping=false",
		"--name", h.Name, "--heartbeat", "250ms", "--log-level", "debug",
	}, h.Flags...)
}

func (h *Home) line(args ...string) []string {
	binary := h.Binary
	if binary == "" {
		binary = Program(h.t, "porchd")
	}
	return slices.Concat(h.Prefix, []string{binary}, args)
}

// Launch starts the gateway, and does not wait for it.
func (h *Home) Launch() {
	h.t.Helper()
	if !h.InProcess {
		h.Process = Start(h.t, h.Env, h.Log, h.line(append([]string{"run"}, h.flags()...)...)...)
		return
	}
	if err := h.open(); err != nil {
		h.t.Fatal(err)
	}
}

// TryOpen says why the gateway would not start in this process, or else stops it again.
func (h *Home) TryOpen() error {
	defer h.Kill()
	return h.open()
}

func (h *Home) open() error {
	cfg := agent.DefaultConfig()
	run := settings.Command{Name: "porchd run", Options: cfg.Options(), EnvPrefix: "PORCHD"}
	if _, err := run.Parse(h.flags(), nil, io.Discard); err != nil {
		return err
	}
	a, err := agent.Open(cfg, cfg.Log.Logger(h.Log))
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(context.Background())
	ended := make(chan error, 1)
	go func() { ended <- a.Run(ctx) }()
	h.stop = func() {
		cancel()
		if err := <-ended; err != nil {
			h.t.Errorf("%s: %v", h.Name, err)
		}
	}
	return nil
}

// Start starts the gateway, and returns once it has opened its buffer.
func (h *Home) Start() *Home {
	h.t.Helper()
	h.Launch()
	h.Await("its buffer is ready", func(s status.Status) bool { return s.Buffer.Ready })
	return h
}

// Stop shuts the gateway down, which must go cleanly.
func (h *Home) Stop() {
	h.t.Helper()
	if h.Process != nil {
		h.Process.Stop().OK()
	}
	h.Kill()
}

// Kill is kill -9.
func (h *Home) Kill() {
	if h.Process != nil {
		h.Process.Kill()
	}
	if h.stop != nil {
		h.stop()
	}
	h.Process = nil
	h.stop = nil
}

// Erase kills the gateway and deletes its state and its buffer, as a fire would.
func (h *Home) Erase() {
	h.Kill()
	for _, dir := range []string{h.StateDir, h.BufferDir} {
		if err := os.RemoveAll(dir); err != nil {
			h.t.Fatal(err)
		}
	}
}

// Porchd runs one of porchd's other commands against the gateway.
func (h *Home) Porchd(args ...string) Result {
	h.t.Helper()
	return Start(h.t, h.Env, nil, h.line(append(args, "--state-dir", h.StateDir)...)...).Wait()
}

// Socket returns the way to the gateway's control socket.
func (h *Home) Socket() http.RoundTripper {
	return control.Dial("porchd", filepath.Join(h.StateDir, "porchd.sock"))
}

// Command makes a call on a gateway's control socket, which must succeed.
func Command[Request, Answer any](h *Home, call wire.Call[Request, Answer], request Request) Answer {
	h.t.Helper()
	answer, err := call.Do(h.t.Context(), h.Socket(), request)
	if err != nil {
		h.t.Fatalf("%s, %s: %v", h.Name, call, err)
	}
	return answer
}

// Status returns the gateway's status.
func (h *Home) Status() status.Status {
	h.t.Helper()
	return Command(h, agent.CallStatus, wire.None{})
}

// Await waits until the gateway's status is as described, and returns it.
func (h *Home) Await(described string, is func(status.Status) bool) (s status.Status) {
	h.t.Helper()
	Eventually(h.t, func() (err error) {
		if h.Process != nil && h.Process.Ended() {
			h.t.Fatalf("%s has ended", h.Name)
		}
		if s, err = agent.CallStatus.Do(h.t.Context(), h.Socket(), wire.None{}); err != nil {
			return err
		}
		return Unless(is(s), "%s, until %s: %q %+v %+v %+v", h.Name, described, s.Problems, s.Protection, s.Held, s.Buffer)
	})
	return s
}

// Code returns a pairing code.
func (h *Home) Code() string {
	h.t.Helper()
	return Command(h, agent.CallPair, wire.None{})
}

// Invite returns a ticket for one home.
func (h *Home) Invite() string {
	h.t.Helper()
	return Command(h, agent.CallInvite, circle.DefaultInvite()).Ticket
}

// Join joins a circle.
func (h *Home) Join(ticket string) {
	h.t.Helper()
	Command(h, agent.CallJoin, ticket)
}
