package roster

import (
	"bytes"
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
	"github.com/porch-backup/porch/wan/peer"
)

// glance is how often a waiting heartbeat looks for urgent news of its own.
const glance = 500 * time.Millisecond

// Run sends heartbeats until ctx ends, and then says goodbye.
func (r *Roster) Run(ctx context.Context) {
	var greeter sync.WaitGroup
	defer greeter.Wait()
	greeter.Go(func() { r.standIn(ctx) })
	var backoff wake.Backoff
	for ctx.Err() == nil {
		changed, v := r.Changed(), r.View()
		if v.Circle.IsZero() {
			wake.Wait(ctx, time.Hour, changed)
			continue
		}
		err := r.beat(ctx)
		if ctx.Err() != nil {
			break
		}
		if r.noteBeat(err); err == nil {
			backoff.Reset()
			wake.Wait(ctx, min(v.Heartbeat()/16, 50*time.Millisecond)) // news comes in bursts
		} else {
			backoff.Most = min(v.Heartbeat(), 30*time.Second)
			// A fleet that lost its coordinator at one moment must not come back at one.
			pause := backoff.Next()
			wake.Wait(ctx, pause/2+rand.N(pause/2+1), changed)
		}
	}
	if r.Standing().Coordinated {
		last, cancel := context.WithTimeout(context.WithoutCancel(ctx), 500*time.Millisecond)
		defer cancel()
		beat := r.heartbeat()
		beat.Goodbye = true
		_, _ = callCoordinator(last, r, circle.CallHeartbeat, beat) // silence says the same, later
	}
}

func (r *Roster) noteBeat(err error) {
	r.mu.Lock()
	was := r.fault
	r.fault = err
	r.mu.Unlock()
	if (was == nil) == (err == nil) {
		return
	}
	r.changed.Fire()
	if err != nil {
		r.cfg.Log.Warn().Err(err).Msg("no heartbeat gets through to the coordinator")
	} else {
		r.cfg.Log.Info().Msg("the coordinator answers again")
	}
}

func (r *Roster) report() circle.Report {
	report := r.cfg.Report()
	report.Leaving = r.View().Leaving
	return report
}

func (r *Roster) heartbeat() circle.Heartbeat {
	beat := circle.Heartbeat{Report: r.report(), Signposts: r.View().signposts.Digest()}
	for _, entry := range r.View().records {
		beat.Records.Add(entry.Signed)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	beat.Tag = r.pulse.Tag
	return beat
}

// gist is the part of a report whose change cannot wait for the next heartbeat.
func gist(r circle.Report) []byte {
	r.Read = circle.Reads{}
	if r.Stock != nil {
		stock := circle.Stock{Free: min(r.Stock.Free, 1), Uses: r.Stock.Uses, Barred: r.Stock.Barred}
		for _, s := range r.Stock.Shelves {
			stock.Shelves = append(stock.Shelves, circle.ShelfReport{Shelf: s.Shelf, Full: s.Full})
		}
		r.Stock = &stock
	}
	return wire.Encode(r)
}

var errOutdated = errors.New("the report is out of date")

// beat sends one heartbeat, which the coordinator holds until it has news.
func (r *Roster) beat(ctx context.Context) error {
	v, beat := r.View(), r.heartbeat()
	beat.Wait = r.Standing().Coordinated
	waiting, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	go func() {
		for wake.Wait(waiting, glance) {
			if now := r.View(); now.Circle != v.Circle || now.Me != v.Me || beat.Wait && !bytes.Equal(gist(r.report()), gist(beat.Report)) {
				cancel(errOutdated)
			}
		}
	}()
	pulse, err := r.sendHeartbeat(waiting, beat)
	switch {
	case errors.Is(context.Cause(waiting), errOutdated):
		return nil
	case errors.Is(err, wire.Stranger):
		// The coordinator has lost its store. The records bring it back.
		return errors.Join(err, r.restore(ctx, v.Records()))
	case err != nil:
		return err
	}
	return r.takePulse(ctx, v, pulse)
}

func (r *Roster) restore(ctx context.Context, records []circle.Signed) error {
	ctx, cancel := context.WithTimeout(ctx, peer.Stall)
	defer cancel()
	// Small enough for what a coordinator takes from a caller it does not know.
	for page := range slices.Chunk(records, 32) {
		if _, err := callCoordinator(ctx, r, circle.CallRestore, page); err != nil {
			return err
		}
	}
	return nil
}

func (r *Roster) takePulse(ctx context.Context, asked *View, pulse circle.Pulse) error {
	var surplus []circle.RecordID
	if pulse.View.Records != nil {
		var ahead []circle.Signed
		ahead, surplus = asked.ahead(pulse.View.Records)
		if err := r.restore(ctx, ahead); err != nil {
			return err
		}
	}
	err := r.update(func(v *View) error {
		if v.Circle != asked.Circle || v.Me != asked.Me {
			return errOutdated
		}
		v.absorb(pulse.View, source{trusted: true})
		v.learnAddrs(pulse.View.Presence, 0, true)
		if pulse.Signposts != nil {
			v.signposts = *pulse.Signposts
		}
		// A record is forgotten only if it is left out again after it was restored.
		for _, id := range surplus {
			if slices.Contains(r.surplus, id) && id != 0 && id != circle.RecordID(v.Me) {
				v.remember(id)
				delete(v.records, id)
			}
		}
		r.surplus = surplus
		return nil
	})
	if errors.Is(err, errOutdated) {
		return nil
	}
	r.notePulse(pulse)
	if err != nil {
		r.cfg.Log.Warn().Err(err).Msg("saving the circle's records")
	}
	return nil
}

func (r *Roster) notePulse(pulse circle.Pulse) {
	r.mu.Lock()
	back := false
	if pulse.View.Presence != nil {
		online := map[model.HomeID]bool{}
		for _, p := range pulse.View.Presence {
			if online[p.Home] = p.Online; p.Online && !r.online[p.Home] {
				back = true
				if state := r.peers[p.Home]; state != nil {
					state.retryAt = time.Time{}
				}
			}
		}
		r.online = online
	}
	r.masters.advise(pulse.Master, r.View())
	pulse.View, pulse.Signposts = circle.View{}, nil
	r.pulse, r.heard = pulse, time.Now()
	r.mu.Unlock()
	if back {
		r.changed.Fire()
	}
}
