// Package depot is the gateway's side of its circle's depot. As an owner it
// follows what the depot keeps, sends what the policy asks for, and passes on
// deletions. As a holder it deposits the blocks that a rescue has flagged.
// Reading from the depot is package gather's.
package depot

import (
	"context"
	"errors"
	"io"
	"sync"
	"time"

	"github.com/porch-backup/porch/agent/disperse"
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

// Depositor does an owner's dealings with the depot in sequence, so that no list
// can overtake a block or a deletion.
type Depositor struct {
	// Disperser also gives the buffer, the roster, the home and the line.
	*disperse.Disperser

	// Its own goroutine's alone.
	generation        uint32
	listed, told      time.Time
	swept             time.Time
	sweptAs           []byte // the groups and who was online then
	unfinished        wake.Backoff
	nextSweep         time.Duration
	cleared, sweepDue bool
	stocked           bool // the last sweep found something in the depot

	mu           sync.Mutex
	failure      error
	failingSince time.Time
}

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
func (d *Depositor) Run(ctx context.Context) {
	var backoff wake.Backoff
	for {
		changed, back, home := d.Buffer.Changed(), d.Roster.Changed(), d.Home.Changed()
		view := d.Roster.View()
		busy, err := d.step(ctx, view)
		if ctx.Err() != nil {
			return
		}
		d.note(err)
		pause := min(view.Heartbeat(), d.CheckInterval)
		if shedErr := d.shed(view); err != nil || shedErr != nil {
			backoff.Most = min(view.Heartbeat(), 30*time.Second)
			pause, changed = backoff.Next(), nil
		} else if backoff.Reset(); busy {
			continue
		} else if view.Charter().Depot == circle.NoDepot {
			pause, changed = time.Hour, nil
		}
		// The buffer changes with every block that any holder takes.
		if !wake.Wait(ctx, 20*time.Millisecond) || !wake.Wait(ctx, pause, changed, back, home) {
			return
		}
	}
}

// step does the most pressing thing, and reports whether there may be more.
func (d *Depositor) step(ctx context.Context, view *roster.View) (bool, error) {
	claim := d.Home.Claim()
	if _, reviewed := d.Rebuilding(0); claim == nil || !reviewed || view.Circle.IsZero() || view.Replaced() {
		return false, nil
	}
	if view.Charter().Depot == circle.NoDepot {
		d.listed = time.Time{}
		return false, d.clear()
	}
	if d.cleared = false; d.listed.IsZero() {
		if err := d.use(); err != nil {
			return false, err
		}
	}
	if generation := claim.Warrant.Generation; d.generation != generation || time.Since(d.listed) > d.CheckInterval {
		stocked, err := d.list(ctx)
		// Until the first heartbeat has been answered or has failed, nothing was tried.
		if s := d.Roster.Standing(); err == nil || s.Coordinated || s.Fault != nil && !wire.Answered(s.Fault) {
			err = errors.Join(err, d.HearDepot(generation, err == nil, stocked))
		}
		if err != nil {
			return false, err
		}
		d.generation, d.listed, d.sweepDue = generation, time.Now(), true
	}
	if err := d.tell(ctx, view); err != nil {
		return false, err
	}
	// A depot that has no room for this home can still take its deletions.
	sent, err := d.sendNext(ctx, view)
	if sent && err == nil {
		return true, nil
	}
	return false, errors.Join(err, d.sweep(ctx, view))
}

func (d *Depositor) note(err error) {
	d.mu.Lock()
	was := d.failure
	if d.failure = err; was == nil {
		d.failingSince = time.Now()
	}
	d.mu.Unlock()
	if was == nil && err != nil {
		d.Log.Debug().Err(err).Msg("the depot takes no blocks")
	}
}

// Trouble returns why the depot has taken nothing for a while, or nil. It reads
// memory only.
func (d *Depositor) Trouble() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if time.Since(d.failingSince) < max(d.Roster.View().Heartbeat(), 3*time.Second) {
		return nil
	}
	return d.failure
}

// usedTable is set while the catalogue may say something of a depot, so that a
// home that never had one never reads its catalogue for it.
const usedTable kv.Table[bool] = 'P'

// clear forgets a depot that the circle no longer has.
func (d *Depositor) clear() error {
	if d.cleared {
		return nil
	}
	used, _, err := usedTable.Load(d.Buffer.Index(), nil)
	if used {
		err = d.Buffer.ChangeEachArchive(d.Buffer.EachArchive, func(a *buffer.Archive) {
			for i := range a.Placements {
				a.Placements[i].Depot = buffer.Stock{}
			}
		})
		if err == nil {
			err = usedTable.Store(d.Buffer.Index(), nil, false)
		}
	}
	d.cleared = err == nil
	return err
}

func (d *Depositor) use() error {
	if used, _, err := usedTable.Load(d.Buffer.Index(), nil); used || err != nil {
		return err
	}
	return usedTable.Store(d.Buffer.Index(), nil, true)
}
