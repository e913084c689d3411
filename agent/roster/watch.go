package roster

import (
	"context"
	"maps"
	"sync/atomic"
	"time"

	"github.com/porch-backup/porch/agent/internal/election"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
)

// The rules of succession need two lengths of time: for how long the coordinator has been
// silent, and for how long each newcomer has been a member while it was not. A router's clock
// cannot be trusted, so both are counted while the gateway runs, and saved in a few steps.

const savedSteps = 16

// watch is the state of keepWatch. Roster.mu guards silence.
type watch struct {
	silence time.Duration
	// surveyDue is set on hearing of another coordinator, until all homes have been asked.
	surveyDue atomic.Bool
	// offered is the term that this gateway is handing over to, while the call lasts.
	offered atomic.Pointer[identity.Warrant]
}

// silence returns for how long the coordinator has not answered, or 0 while it does.
func (r *Roster) silence() time.Duration {
	v := r.View()
	r.mu.Lock()
	defer r.mu.Unlock()
	untried := r.fault == nil && r.heard.IsZero()
	if r.coordinatedLocked(v) || isRefusal(r.fault) {
		return 0
	}
	if untried {
		// What was saved may have ended while the gateway was off.
		return max(r.watch.silence-r.savedSilence, 1)
	}
	return max(r.watch.silence, 1)
}

// keepTime counts the time for the rules, until ctx ends.
func (r *Roster) keepTime(ctx context.Context) {
	var attended time.Duration // with a coordinator, since the newcomers were last credited
	for last := time.Now(); ; last = time.Now() {
		tick := min(r.View().Heartbeat(), time.Minute)
		if !wake.Wait(ctx, tick) {
			return
		}
		passed := min(time.Since(last), 2*tick) // a longer gap is this machine's sleep
		r.mu.Lock()
		if isRefusal(r.fault) || r.heard.After(last) {
			r.watch.silence = 0
			r.savedSilence = 0
			attended += passed
		} else {
			r.watch.silence += passed
		}
		silence := r.watch.silence
		r.mu.Unlock()

		charter := r.View().Charter()
		var credit time.Duration
		if attended >= r.View().newcomersGrace()/savedSteps {
			credit, attended = attended, 0
		}
		r.saveTimes(charter, silence, credit)
	}
}

// saveTimes changes the view only if there is a step to save.
func (r *Roster) saveTimes(charter circle.Charter, silence, credit time.Duration) {
	patience := election.PatienceOf(charter)
	step := max(patience.Unasked/savedSteps, patience.Asked)
	silence = min(silence, patience.Stranded()).Truncate(step)
	v := r.View()
	counting := len(v.newcomers) > 0 || v.grace > 0
	credited := credit > 0 && counting
	if charter.Host == 0 || (v.silence == silence && !credited) {
		return
	}
	err := r.change(saveThrottled, func(v *View) error {
		v.silence = silence
		for id := range v.newcomers {
			v.newcomers[id] -= credit
		}
		maps.DeleteFunc(v.newcomers, func(_ model.HomeID, left time.Duration) bool { return left <= 0 })
		v.grace = max(v.grace-credit, 0)
		return nil
	})
	if err != nil {
		r.cfg.Log.Warn().Err(err).Msg("saving the circle's records")
	}
}

// newcomersGrace is for how long a home that joins now does not count. If the charter lowers it,
// the old one runs out first, since a thief can sign a charter.
func (v *View) newcomersGrace() time.Duration {
	return max(v.grace, model.Grace(v.Charter().GoneAfter))
}

// noteNewcomers marks the homes that have become members since an earlier view. Those that
// a gateway finds when it joins or recovers are not new to it.
func (v *View) noteNewcomers(earlier *View) {
	if v.Charter().Host == 0 || v.Circle != earlier.Circle || v.Me != earlier.Me {
		return
	}
	if earlier.records[0].Charter != nil && v.Charter().GoneAfter < earlier.Charter().GoneAfter {
		v.grace = earlier.newcomersGrace()
	}
	for _, m := range v.Others() {
		if was, known := earlier.Member(m.ID); !known || was.Standing == model.Removed {
			v.newcomers[m.ID] = v.newcomersGrace()
		}
	}
}

// resurveyBeats is how often a successor's follower asks all homes whom they follow. It may
// have been won over while it was cut off, and such a successor would not say so.
const resurveyBeats = 720

// keepWatch does what the role's moving asks of this gateway, until ctx ends.
func (r *Roster) keepWatch(ctx context.Context) {
	var (
		term      = r.View().term()
		deferrals int
		nextRound time.Time
		surveyed  = time.Now()
	)
	for {
		changed := r.Changed()
		r.resumeRole()
		v := r.View()
		if len(v.line) > 0 && time.Since(surveyed) > resurveyBeats*v.Heartbeat() {
			surveyed = time.Now()
			r.watch.surveyDue.Store(true)
		}
		roundIsDue := !time.Now().Before(nextRound)
		switch {
		case v.Charter().Host == 0 || v.Replaced():
		case v.term() != term:
			term = v.term()
			r.greetAll(ctx)
		case roundIsDue && r.watch.surveyDue.Swap(false):
			r.greetAll(ctx)
			nextRound = time.Now().Add(remindEvery(v.Charter()))
		}
		if r.silence() < election.PatienceOf(v.Charter()).Unasked {
			deferrals = 0
		} else if roundIsDue {
			if deferred := r.standUnasked(ctx, deferrals < election.MaxDeferrals); deferred {
				deferrals++
			}
			nextRound = time.Now().Add(remindEvery(v.Charter()))
		}
		if !wake.Wait(ctx, v.Heartbeat(), changed) {
			return
		}
	}
}

// greetAll does not wait long for homes that are away.
func (r *Roster) greetAll(ctx context.Context) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer time.AfterFunc(r.View().witnessTimeout(), cancel).Stop()
	r.greetEach(ctx, func(m circle.Member) bool { return m.Standing != model.Removed || m.Salvaged })
}

// noteSwitch forgets the coordinator that the gateway has just left.
func (r *Roster) noteSwitch(v *View) {
	r.cfg.Log.Info().Uint32("home", uint32(v.Charter().Host)).Msg("another home coordinates the circle")
	r.mu.Lock()
	defer r.mu.Unlock()
	r.heard = time.Time{}
	r.fault = nil
	r.watch.silence = 0
	r.savedSilence = 0
	for _, p := range r.peers {
		p.allegiance.coordinated = false
	}
}
