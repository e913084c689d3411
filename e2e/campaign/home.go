//go:build linux

package main

import (
	"context"
	"errors"
	"io"
	"net/netip"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/porch-backup/porch/agent"
	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/control"
	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/settings"
	"github.com/porch-backup/porch/internal/wire"
)

// home is a gateway, and its laptop if it has one.
type home struct {
	*schedule
	name         string
	flash, usb   *disk
	lan          string
	phoneAddress string
	wan          netip.AddrPort
	laptop       *laptop

	// controlMu is held by whoever stops, starts or changes the gateway.
	controlMu sync.Mutex
	process   *process
	// gateway is nil while none runs.
	gateway atomic.Pointer[agent.Agent]
	// neverReturns keeps a home from being recovered after a fire.
	neverReturns bool
}

// process is one run of a gateway.
type process struct {
	stop  context.CancelFunc
	ended chan struct{}
}

func (s *schedule) newHome(name string) *home {
	h := &home{schedule: s, name: name, lan: lab.Address(), phoneAddress: lab.Address(), wan: netip.MustParseAddrPort(lab.Address())}
	h.flash = s.world.newDisk(h.path("flash"))
	h.usb = s.world.newDisk(h.path("usb"))
	return h
}

func (h *home) path(name string) string { return filepath.Join(h.dir, h.name, name) }

// start does what procd does: it runs the gateway, and runs it again if it ends.
func (h *home) start() {
	cfg := agent.DefaultConfig()
	flags := slices.Concat(h.flags, []string{
		"--name", h.name, "--state-dir", h.flash.root, "--buffer-dir", h.usb.root, "--buffer-anywhere",
		"--phone-listen", h.phoneAddress,
		"--lan-listen", h.lan, "--wan-listen", h.wan.String(), "--wan-interface", "none", "--web=false", "--mdns=false", "--port-mapping=false",
	})
	_, err := settings.Command{Name: "porchd run", Options: cfg.Options()}.Parse(flags, nil, io.Discard)
	must(err)
	a, err := agent.Open(cfg, h.log.With().Str("at", h.name).Logger())
	if err != nil {
		h.failf(stuck, "%s does not start: %v", h.name, err)
	}
	ctx, stop := context.WithCancel(context.Background())
	p := &process{stop, make(chan struct{})}
	h.process = p
	h.gateway.Store(a)
	h.world.noteFault()
	go func() {
		err := a.Run(ctx)
		h.gateway.Store(nil)
		h.world.noteFault()
		close(p.ended)
		if ctx.Err() != nil {
			return
		}
		if !errors.Is(err, agent.ErrRestart) {
			h.failf(stuck, "%s has ended: %v", h.name, err)
		}
		h.controlMu.Lock()
		defer h.controlMu.Unlock()
		if h.process == p {
			h.restart(err)
		}
	}()
}

// restart follows a gateway's ending itself.
func (h *home) restart(why error) {
	h.count("gateways that ended themselves", "%s: %v", h.name, why)
	h.kill(nil)
	h.start()
}

// kill imitates kill -9. The gateway's goroutines cannot be killed, so it is cut off from
// the network and stopped, and its disks are put back as they were at the moment of the
// kill. If change is not nil, it may alter those images first.
func (h *home) kill(change func(flash, usb *image) (*image, *image)) {
	h.world.timingRNG.sleep(0, time.Microsecond)
	flash, usb := h.flash.freeze(), h.usb.freeze()
	defer h.world.dropPackets(func(from, _ netip.AddrPort) bool { return from == h.wan })()
	h.stop()
	if change != nil {
		flash, usb = change(flash, usb)
	}
	h.flash.loadImage(flash)
	h.usb.loadImage(usb)
}

// stop asks the gateway to end.
func (h *home) stop() {
	if p := h.process; p != nil {
		h.gateway.Store(nil)
		h.world.noteFault()
		p.stop()
		select {
		case <-p.ended:
		case <-time.After(recoveryTimeout):
			h.failf(stuck, "%s does not stop:\n%s", h.name, stacks())
		}
	}
	h.process = nil
}

func command[Request, Answer any](h *home, call wire.Call[Request, Answer], request Request) (Answer, error) {
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Minute)
	defer cancel()
	return call.Do(ctx, control.Dial("porchd", filepath.Join(h.flash.root, "porchd.sock")), request)
}

func (h *home) status() (status.Status, error) { return command(h, agent.CallStatus, wire.None{}) }

// ready says why the gateway is not serving from its disk.
func (h *home) ready() error {
	s, err := h.status()
	if err == nil && !s.Buffer.Ready {
		err = errors.New(h.name + ": " + s.Summary)
	}
	return err
}
