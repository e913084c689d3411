// Package uplink is a gateway's way to other homes: it joins the transport to
// the scheduler, keeps the port mapped, and remembers the month's traffic.
//
// One goroutine (run) rereads the WAN interface and the state of the clock every
// five seconds, and saves the traffic count when it has grown enough. Uplink.mu is
// taken before the locks of the node, the scheduler and the port mapper, and
// memoryStore.mu before the scheduler's. The two are never held together.
package uplink

import (
	"context"
	"errors"
	"io"
	"net/http"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/scheduler"
	"github.com/porch-backup/porch/wan"
	"github.com/porch-backup/porch/wan/portmap"
)

// Config describes an Uplink. See wan.Config for Handler, Member, Helpers and Anchors,
// which may be called before Open returns.
type Config struct {
	Settings Settings
	Signer   identity.Signer
	StateDir string
	Handler  http.Handler
	Member   func(identity.Key) bool
	Helpers  func() []wan.Contact
	Anchors  func(identity.Key) []wan.Contact
	Log      zerolog.Logger

	// LANInterface, if known, is never taken for the WAN interface: on a machine
	// that is not the router, its counters say nothing about the line.
	LANInterface string
}

// Uplink is a running transport with its scheduler.
type Uplink struct {
	log         zerolog.Logger
	node        *wan.Node
	pacer       *scheduler.Scheduler
	line        *line
	memoryStore *memoryStore

	stop context.CancelFunc
	done chan struct{}

	mu       sync.Mutex
	closed   bool
	settings Settings
	mapper   *portmap.Mapper // nil while port mapping is off
}

// Open starts to listen.
func Open(config Config) (*Uplink, error) {
	u := &Uplink{log: config.Log, done: make(chan struct{}), settings: config.Settings}
	var err error
	if u.memoryStore, err = openMemoryStore(config.StateDir, config.Log); err != nil {
		return nil, err
	}
	ready := make(chan struct{}) // the node and the scheduler need each other
	u.node, err = wan.Listen(wan.Config{
		Signer: config.Signer, Listen: config.Settings.Listen, Public: string(config.Settings.Public),
		Handler: config.Handler, Member: config.Member, Helpers: config.Helpers, Anchors: config.Anchors, Log: config.Log,
		Forward: func(to identity.Key, size int) bool {
			<-ready
			return u.pacer.Forward(to, size)
		},
		Measured: func(d wan.Delay) {
			<-ready
			u.pacer.Measured(scheduler.Delay(d))
		},
	})
	if err != nil {
		return nil, err
	}
	u.line = newLine(u.node, config.LANInterface)
	u.line.refresh(config.Settings)
	u.pacer = scheduler.New(u.line, config.Settings.Limits, u.memoryStore.saved)
	close(ready)
	u.Apply(config.Settings)
	var ctx context.Context
	ctx, u.stop = context.WithCancel(context.Background())
	go u.run(ctx)
	return u, nil
}

func (u *Uplink) run(ctx context.Context) {
	defer close(u.done)
	ticker := time.NewTicker(5 * time.Second)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
		case <-u.node.AddrsChanged():
			u.remap()
		case <-ctx.Done():
			return
		}
		settings := u.Settings()
		u.line.refresh(settings)
		if err := u.memoryStore.save(u.pacer.Memory, settings.Cap, false); err != nil {
			u.log.Warn().Err(err).Msg("the month's traffic could not be saved")
		}
	}
}

// Close fails the transfers under way, and tells peers that the gateway is going.
func (u *Uplink) Close() error {
	u.stop()
	<-u.done
	u.mu.Lock()
	u.closed = true
	u.mapPortLocked(false)
	u.mu.Unlock()
	err := u.node.Close()
	u.pacer.Close()
	return errors.Join(err, u.memoryStore.save(u.pacer.Memory, u.Settings().Cap, true))
}

// Peer returns the way to a peer; see wan.Node.Peer.
func (u *Uplink) Peer(to wan.Contact) http.RoundTripper { return u.node.Peer(to) }

// Addrs returns where others may reach this gateway, best first.
func (u *Uplink) Addrs() []string { return u.node.Addrs() }

// NAT says what stands between the gateway and the Internet.
func (u *Uplink) NAT() wan.NAT { return u.node.NAT() }

// AddrsChanged returns a channel that is closed when Addrs next changes.
func (u *Uplink) AddrsChanged() <-chan struct{} { return u.node.AddrsChanged() }

// Sending paces a block on its way out. Reads may wait for as long as a pause
// lasts, and fail once ctx has ended. Pass each read on at once: a buffer after
// this reader turns an even flow into bursts.
func (u *Uplink) Sending(ctx context.Context, flow scheduler.Flow, body io.Reader) io.Reader {
	return u.pacer.Sending(ctx, flow, body)
}

// Receiving paces a block on its way in, as Sending does.
func (u *Uplink) Receiving(ctx context.Context, flow scheduler.Flow, body io.Reader) io.Reader {
	return u.pacer.Receiving(ctx, flow, body)
}

// Estimate returns how long a backlog will take; see scheduler.Scheduler.Estimate.
func (u *Uplink) Estimate(b scheduler.Backlog) (offsite, safe time.Duration) {
	return u.pacer.Estimate(b)
}

// Now returns the local time, by which the timetable goes.
func (u *Uplink) Now() time.Time {
	now, _ := u.line.Clock()
	return now
}

// Settings returns the settings in force.
func (u *Uplink) Settings() Settings {
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.settings
}

// Apply changes the settings without disturbing a transfer. Only Listen needs a restart.
func (u *Uplink) Apply(s Settings) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if s.Listen != u.settings.Listen {
		u.log.Warn().Str("wan_listen", s.Listen).Msg("a new wan_listen takes effect when porchd is restarted")
		s.Listen = u.settings.Listen
	}
	u.settings = s
	u.node.SetPublic(string(s.Public))
	u.node.Mark(uint8(s.DSCP))
	u.line.refresh(s)
	u.pacer.Apply(s.Limits)
	u.mapPortLocked(s.PortMapping && !u.closed && !u.line.loopback())
}

// Pause holds every block transfer for a time, or until Resume if that is 0.
// The pause holds even on an error, but would then not outlast a restart.
func (u *Uplink) Pause(d time.Duration) error {
	u.pacer.Pause(d)
	return u.memoryStore.save(u.pacer.Memory, u.Settings().Cap, false)
}

// Resume ends a pause.
func (u *Uplink) Resume() error {
	u.pacer.Resume()
	return u.memoryStore.save(u.pacer.Memory, u.Settings().Cap, false)
}
