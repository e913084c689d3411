package agent

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/porch-backup/porch/agent/policy"
	"github.com/porch-backup/porch/agent/roster"
	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/wan/circle"
)

// tuning has the settings that a reload or a fleet's policy can change.
type tuning struct {
	mu  sync.Mutex
	own Config // as the home last gave them
	now atomic.Pointer[tuned]
}

// tuned is the settings with one version of the policy laid over them.
type tuned struct {
	Config
	version uint64
	rules   []circle.Rule
}

// tune applies the fleet's policy to the home's own settings. It first replaces those with own, unless that is nil.
func (a *Agent) tune(own *Config) *tuned {
	t := &a.tuning
	t.mu.Lock()
	defer t.mu.Unlock()
	if own != nil {
		t.own = *own
	}
	p, version := a.roster.View().Policy()
	// A first pass finds the rules that hold, so that one that fails leaves no trace.
	trial := t.own
	next := &tuned{Config: t.own, version: version}
	rules, problems := policy.Apply(p, trial.Options(), t.own.chosen)
	next.rules, _ = policy.Apply(circle.Policy{Rules: rules}, next.Options(), t.own.chosen)
	if len(problems) > 0 {
		a.log.Warn().Err(errors.Join(problems...)).Msg("part of the fleet's policy is passed over; it may be for a newer Porch")
	}
	if a.uplink != nil {
		a.uplink.Apply(next.Uplink)
	}
	t.now.Store(next)
	return next
}

// followPolicy applies each new policy until ctx ends.
func (a *Agent) followPolicy(ctx context.Context) {
	for {
		changed := a.roster.Changed()
		if _, version := a.roster.View().Policy(); version != a.tuning.now.Load().version {
			applied := a.tune(nil)
			a.log.Info().Uint64("version", version).Int("rules", len(applied.rules)).Msg("the fleet's policy is applied")
		}
		if !wake.Wait(ctx, time.Hour, changed) {
			return
		}
	}
}

func (a *Agent) offer() (most int64, auto bool) {
	t := a.tuning.now.Load()
	return int64(t.Offer), t.AutoOffer
}

func (a *Agent) fleetStatus(view *roster.View, s *session) status.Fleet {
	t := a.tuning.now.Load()
	f := status.Fleet{Policy: t.version, Rules: append([]circle.Rule{}, t.rules...), Depot: view.Charter().Depot.String()}
	if master, ok := a.roster.Master(); ok {
		f.Master = &master
	} else if g, ok := view.Current(); ok {
		f.ActingMaster = a.roster.ActingMaster(g.ID)
	}
	if s != nil {
		read := s.gatherer.Reads()
		f.ReadFromHomes, f.ReadFromDepot = read.Homes, read.Depot
	}
	return f
}
