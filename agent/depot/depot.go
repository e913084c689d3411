// Package depot is the gateway's side of its circle's depot. As an owner it
// follows what the depot keeps, sends what the policy asks for, and passes on
// deletions. As a holder it deposits the blocks that a rescue has flagged.
// Reading from the depot is package gather's.
//
// Client.Run is one goroutine, which wakes when the buffer, the roster or the home
// changes. In each step it lists (list.go), passes on deletions, sends one archive's
// blocks (send.go) and, when there is none, sweeps the catalogue (sweep.go).
// Rescuer.Run is a second goroutine that shares nothing with it. The only lock,
// Client.mu, guards the last failure.
package depot

import (
	"context"
	"errors"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/porch-backup/porch/agent/disperse"
	"github.com/porch-backup/porch/agent/internal/catalog"
	"github.com/porch-backup/porch/agent/roster"
	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/kv"
	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/scheduler"
	"github.com/porch-backup/porch/wan/circle"
	"github.com/porch-backup/porch/wan/depot"
	"github.com/porch-backup/porch/wan/peer"
)

// Config describes a client.
type Config struct {
	Buffer  *buffer.Buffer
	Roster  *roster.Roster
	Catalog *catalog.Tracker
	Home    disperse.Home
	Line    disperse.Line
	// Code returns a local archive's descriptor for a group, and the content of each block.
	Code func(circle.Group, buffer.Archive, *buffer.File) (block.Descriptor, func(slot uint8) io.Reader, error)
	// Absent returns a group's slots whose holders take no blocks.
	Absent func(circle.Group) block.Slots
	// Fetch brings back an archive that the depot lacks.
	Fetch func(context.Context, buffer.Archive, scheduler.Class) error
	// CheckInterval is the time between two listings of the depot.
	CheckInterval time.Duration
	Log           zerolog.Logger
}

// Client does an owner's dealings with the depot in sequence, so that no list
// can overtake a block or a deletion.
type Client struct {
	cfg Config

	// Only Run's goroutine uses these.
	generation uint32 // the gateway's at the last listing
	listedAt   time.Time
	toldAt     time.Time
	forgotten  bool // the circle has no depot, and the catalogue says nothing of one

	sweptAt      time.Time
	sweptState   []byte // the groups, and who was online, at that time
	sweepDue     bool
	nextSweep    time.Duration
	sweepBackoff wake.Backoff
	hasBlocks    bool // the last sweep found something in the depot

	listed atomic.Bool // since the client started

	mu           sync.Mutex
	failure      error
	failingSince time.Time
}

// NewClient returns a client, which Run must then run.
func NewClient(cfg Config) *Client { return &Client{cfg: cfg} }

func call[Request, Answer any](ctx context.Context, r *roster.Roster, call wire.Call[Request, Answer], request Request) (Answer, error) {
	ctx, cancel := context.WithTimeout(ctx, peer.Stall)
	defer cancel()
	return call.Do(ctx, r.Coordinator(), request)
}

// put sends a block, unless the depot has it.
func put(ctx context.Context, r *roster.Roster, line disperse.Line, flow scheduler.Flow, h block.Header, content io.Reader) error {
	if has, err := call(ctx, r, depot.CallHas, h.ID()); has || err != nil {
		return err
	}
	ctx, watchdog := peer.Watch(ctx)
	defer watchdog.Stop()
	flow.Peer, _ = r.Master()
	return peer.Put(ctx, r.Coordinator(), h, 0, watchdog.Own(line.Sending(ctx, flow, content)))
}

// Run works until ctx ends.
func (c *Client) Run(ctx context.Context) {
	var backoff wake.Backoff
	for {
		bufferChanged := c.cfg.Buffer.Changed()
		rosterChanged := c.cfg.Roster.Changed()
		homeChanged := c.cfg.Home.Changed()
		view := c.cfg.Roster.View()
		busy, err := c.step(ctx, view)
		if ctx.Err() != nil {
			return
		}
		c.noteStep(err)
		releaseErr := c.releaseEarly(view)
		pause := min(view.Heartbeat(), c.cfg.CheckInterval)
		if err != nil || releaseErr != nil {
			backoff.Most = min(view.Heartbeat(), 30*time.Second)
			pause = backoff.Next()
			bufferChanged = nil
		} else {
			backoff.Reset()
			if busy {
				continue
			}
			if view.Charter().Depot == circle.NoDepot {
				pause = time.Hour
				bufferChanged = nil
			}
		}
		// The buffer changes with every block that any holder takes.
		if !wake.Wait(ctx, 20*time.Millisecond) || !wake.Wait(ctx, pause, bufferChanged, rosterChanged, homeChanged) {
			return
		}
	}
}

// step does the most pressing thing, and reports whether there may be more.
func (c *Client) step(ctx context.Context, view *roster.View) (bool, error) {
	claim := c.cfg.Home.Claim()
	if claim == nil || !c.cfg.Catalog.Reviewed() || view.Circle.IsZero() || view.Replaced() {
		return false, nil
	}
	if view.Charter().Depot == circle.NoDepot {
		c.listedAt = time.Time{}
		return false, c.forgetDepot()
	}
	c.forgotten = false
	if c.listedAt.IsZero() {
		if err := c.noteDepotUsed(); err != nil {
			return false, err
		}
	}
	if err := c.listIfDue(ctx, claim.Warrant.Generation); err != nil {
		return false, err
	}
	if err := c.passOnDeletions(ctx, view); err != nil {
		return false, err
	}
	// A depot that has no room for this home can still take its deletions.
	sent, err := c.sendNext(ctx, view)
	if sent && err == nil {
		return true, nil
	}
	return false, errors.Join(err, c.sweep(ctx, view))
}

func (c *Client) listIfDue(ctx context.Context, generation uint32) error {
	if c.generation == generation && time.Since(c.listedAt) <= c.cfg.CheckInterval {
		return nil
	}
	hasBlocks, err := c.list(ctx)
	// A failure counts as a try only once the first heartbeat was answered, or met silence.
	standing := c.cfg.Roster.Standing()
	coordinatorSilent := standing.Fault != nil && !wire.Answered(standing.Fault)
	if err == nil || standing.Coordinated || coordinatorSilent {
		err = errors.Join(err, c.cfg.Catalog.NoteDepot(generation, err == nil, hasBlocks))
	}
	if err != nil {
		return err
	}
	c.generation = generation
	c.listedAt = time.Now()
	c.listed.Store(true)
	c.sweepDue = true
	return nil
}

func (c *Client) noteStep(err error) {
	c.mu.Lock()
	wasFailing := c.failure != nil
	c.failure = err
	if !wasFailing {
		c.failingSince = time.Now()
	}
	c.mu.Unlock()
	if err != nil && !wasFailing {
		c.cfg.Log.Debug().Err(err).Msg("the depot takes no blocks")
	}
}

// Trouble returns why the depot has taken nothing for a while, or nil. It reads
// memory only.
func (c *Client) Trouble() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if time.Since(c.failingSince) < max(c.cfg.Roster.View().Heartbeat(), 3*time.Second) {
		return nil
	}
	return c.failure
}

// Answers reports whether the depot has listed its blocks, and answered ever since. A
// refusal for want of room is an answer. It reads memory only.
func (c *Client) Answers() bool {
	trouble := c.Trouble()
	refusal := errors.Is(trouble, wire.Full)
	return c.listed.Load() && (trouble == nil || refusal)
}

// usedTable is set while the catalogue may say something of a depot, so that a
// home that never had one never reads its catalogue for it.
const usedTable kv.Table[bool] = 'P'

// forgetDepot forgets a depot that the circle no longer has.
func (c *Client) forgetDepot() error {
	if c.forgotten {
		return nil
	}
	used, _, err := usedTable.Load(c.cfg.Buffer.Index(), nil)
	if used {
		err = c.cfg.Buffer.ForgetDepot()
		if err == nil {
			err = usedTable.Store(c.cfg.Buffer.Index(), nil, false)
		}
	}
	c.forgotten = err == nil
	return err
}

func (c *Client) noteDepotUsed() error {
	if used, _, err := usedTable.Load(c.cfg.Buffer.Index(), nil); used || err != nil {
		return err
	}
	return usedTable.Store(c.cfg.Buffer.Index(), nil, true)
}
