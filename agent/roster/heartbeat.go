package roster

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/wan"
	"github.com/porch-backup/porch/wan/circle"
)

// reportPoll is how often a waiting heartbeat looks for urgent news of its own.
const reportPoll = 500 * time.Millisecond

// Run sends heartbeats until ctx ends, and then says goodbye.
func (r *Roster) Run(ctx context.Context) {
	var greeter sync.WaitGroup
	defer greeter.Wait()
	greeter.Go(func() { r.runWithoutCoordinator(ctx) })
	// These loops start only in a circle, since their periods come from the charter.
	startInCircle := sync.OnceFunc(func() {
		greeter.Go(func() { r.remind(ctx) })
		greeter.Go(func() { r.checkHostIsUnique(ctx) })
		greeter.Go(func() { r.followCalls(ctx) })
		greeter.Go(func() { r.findMembers(ctx) })
		greeter.Go(func() { r.keepTime(ctx) })
		greeter.Go(func() { r.keepWatch(ctx) })
		greeter.Go(func() { r.mergeHistories(ctx) })
		greeter.Go(func() { r.reportToFounder(ctx) })
	})
	var retry circle.Retry
	for ctx.Err() == nil {
		changed := r.Changed()
		v := r.View()
		if v.Circle.IsZero() {
			wake.Wait(ctx, time.Hour, changed)
			continue
		}
		startInCircle()
		err := r.beat(ctx)
		if ctx.Err() != nil {
			break
		}
		if r.View().term() != v.term() {
			r.recordSync = recordSync{}
			retry.Reset()
			continue // the result is of a coordinator that the gateway has left
		}
		r.noteBeat(err)
		if err == nil {
			retry.Reset()
			wake.Wait(ctx, min(v.Heartbeat()/16, 50*time.Millisecond)) // news comes in bursts
		} else {
			r.recordSync = recordSync{} // the next to answer may have lost its store
			r.waitToRetry(ctx, v, retry.Next(v.Heartbeat(), r.Standing().Homes))
		}
	}
	r.flush()
	if r.Standing().Coordinated {
		last, cancel := context.WithTimeout(context.WithoutCancel(ctx), 500*time.Millisecond)
		defer cancel()
		beat := r.heartbeat()
		beat.Goodbye = true
		_, _ = callCoordinator(last, r, circle.CallHeartbeat, beat) // silence says the same, later
	}
}

// waitToRetry waits out a pause, unless there is another coordinator to try, or the gateway
// has joined anew. Among friends any news may mean that the host is back, but in a
// fleet the neighbours' greetings must not hurry it.
func (r *Roster) waitToRetry(ctx context.Context, v *View, pause time.Duration) {
	same := func(a, b wan.Contact) bool { return a.Key == b.Key && slices.Equal(a.Addrs, b.Addrs) }
	for end := time.Now().Add(pause); time.Now().Before(end); {
		changed := r.Changed()
		now := r.View()
		joinedAnew := now.Me != v.Me || r.Standing().Fault == nil
		otherCoordinators := !slices.EqualFunc(now.coordinators(), v.coordinators(), same)
		if joinedAnew || otherCoordinators {
			return
		}
		if !wake.Wait(ctx, time.Until(end), changed) || v.Charter().Host != 0 {
			return
		}
	}
}

func (r *Roster) noteBeat(err error) {
	r.mu.Lock()
	was := r.fault
	r.fault = err
	if was == nil {
		r.faultSince = time.Now()
	}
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
	v := r.View()
	report.Leaving = v.Leaving
	report.CanFollow = v.Charter().Host != 0 || v.Circle.IsZero()
	report.Sees = r.sees(v)
	return report
}

func (r *Roster) heartbeat() circle.Heartbeat {
	v := r.View()
	beat := circle.Heartbeat{Report: r.report(), Instance: r.instance, Records: xor(v.digest(), r.recordSync.skew), Signposts: v.signposts.Digest()}
	r.mu.Lock()
	defer r.mu.Unlock()
	beat.Tag = r.pulse.Tag
	return beat
}

// urgentPart is the part of a report whose change cannot wait for the next heartbeat.
func urgentPart(r circle.Report) []byte {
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
	v := r.View()
	beat := r.heartbeat()
	beat.Wait = r.Standing().Coordinated
	waiting, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	go func() {
		for wake.Wait(waiting, reportPoll) {
			now := r.View()
			joinedAnew := now.Circle != v.Circle || now.Me != v.Me || now.term() != v.term()
			reportChanged := beat.Wait && !bytes.Equal(urgentPart(r.report()), urgentPart(beat.Report))
			if joinedAnew || reportChanged {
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
		return errors.Join(err, r.restore(ctx, v, v.Records()))
	case err != nil:
		return err
	}
	return r.takePulse(ctx, v, pulse)
}
