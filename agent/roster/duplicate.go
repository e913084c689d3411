package roster

import (
	"context"
	"net/http"
	"time"

	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/wan"
)

// A coordinator notices two copies of a gateway by their heartbeats. But each copy
// of the coordinating gateway sends its heartbeats to itself, so a member has to
// notice those. Both copies ask the members in the same order, and so meet at one.

// callInstance tells a member the host's instance number. The answer is whether
// other instances have been taking turns with it.
const callInstance wire.Call[uint64, bool] = "/peer/v1/instance"

const (
	instanceBeats = 2
	// maxWitnesses is how many members are tried.
	maxWitnesses = 4
)

func (v *View) witnessTimeout() time.Duration {
	return min(max(v.Heartbeat(), time.Second), 10*time.Second)
}

// checkHostIsUnique runs until ctx ends, and does nothing unless this gateway coordinates.
func (r *Roster) checkHostIsUnique(ctx context.Context) {
	for wake.Wait(ctx, instanceBeats*r.View().Heartbeat()) {
		v := r.View()
		duplicated := v.Charter().Host == v.Me && !v.Replaced() && r.askWitness(ctx, v)
		r.mu.Lock()
		r.hostDuplicated = duplicated
		r.mu.Unlock()
	}
}

// askWitness returns the answer of the first member that gives one. Neither side
// counts the call as a sign of life.
func (r *Roster) askWitness(ctx context.Context, v *View) (duplicated bool) {
	others := v.Others()
	for _, m := range others[:min(len(others), maxWitnesses)] {
		quick, cancel := context.WithTimeout(ctx, v.witnessTimeout())
		duplicated, err := callInstance.Do(quick, r.cfg.Peer(v.contact(m.ID)), r.instance)
		cancel()
		if err == nil {
			return duplicated
		}
	}
	return false
}

func (r *Roster) serveInstance(req *http.Request, instance uint64) (bool, error) {
	key, _ := wan.Caller(req)
	v := r.View()
	if m, ok := v.memberAt(key); !ok || m.ID != v.Charter().Host {
		return false, wire.Forbidden.Errorf("only the coordinating gateway may ask this")
	}
	// Each copy may first wait for the members before this one.
	window := 3*instanceBeats*v.Heartbeat() + maxWitnesses*v.witnessTimeout()
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.hostInstances.Observe(instance, window), nil
}
