package coordinator

import (
	"maps"
	"math"
	"slices"
	"time"

	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan"
	"github.com/porch-backup/porch/wan/circle"
)

// presenceTracker turns heartbeats, and their absence, into each home's history.
// state.mu guards it.
type presenceTracker struct {
	state *state
	// liveness is what the circle's ended absences have taught.
	liveness model.Liveness
	// reads is the sum over all gateways.
	reads circle.Reads
}

// history is what must be remembered of a home across a restart. It is saved
// when it has really changed, never for a steady heartbeat.
type history struct {
	Addrs []string `cbor:"1,keyasint,omitempty"`
	// Away is the length of the present absence, counted only while a
	// coordinator was listening, so that no clock and no outage can stretch it.
	Away  time.Duration `cbor:"2,keyasint,omitempty"`
	Meter model.Meter   `cbor:"3,keyasint"`
	Free  int64         `cbor:"4,keyasint,omitempty"`
	Tier  model.Tier    `cbor:"5,keyasint,omitempty"`
	// Direct is set if it can be dialled without an introduction. The ring is built
	// from that, and must be the same after a restart, or every signpost would change.
	Direct bool `cbor:"6,keyasint,omitempty"`

	counted time.Time // up to when Away and Meter are current
}

// timeout is how long a home may go unheard and still count as online. The
// floor keeps a busy machine from passing for an absent one when heartbeats
// are very short.
func (p *presenceTracker) timeout() time.Duration {
	period := p.state.period()
	return max(period*5/2, period+2*time.Second)
}

// hearLocked takes in the report of a home that is online.
func (p *presenceTracker) hearLocked(h *home, r circle.Report) {
	s := p.state
	last := h.report
	p.accountLocked(h)
	h.report = &r
	h.heard = time.Now()
	h.history.Tier = r.Tier
	if r.NAT != "" && r.NAT != wan.NATUnknown {
		h.history.Direct = r.NAT == wan.NATNone || r.NAT == wan.NATMapped
	}
	if last == nil {
		h.arrived = h.heard
	}
	if !slices.Equal(h.history.Addrs, r.Addrs) && h.buckets.addresses.take(addressLimit, s.period()) {
		h.history.Addrs = r.Addrs
		s.announcePresence(h)
	}
	sameShelves := slices.EqualFunc(shelvesOf(last), h.shelves(), func(a, b circle.ShelfReport) bool { return a.Shelf == b.Shelf })
	if last == nil || h.ownersCapped || !sameShelves {
		p.noteOwnersLocked(h)
	}
	p.addReadsLocked(last, r)
	if r.Stock != nil {
		h.history.Free = r.Stock.Free
		if away := h.history.Away; away > p.timeout() && away < s.goneAfter() {
			p.liveness.Observe(away, s.goneAfter())
		}
		h.history.Away = 0
	}
	if !h.online || last == nil || last.K != r.K || last.N != r.N || stockChanged(last.Stock, r.Stock) {
		s.replan.Fire()
	}
	h.seen = false
	s.setOnline(h, true)
}

// hearOfflineLocked takes in the last report of a home that another coordinator has lost.
func (p *presenceTracker) hearOfflineLocked(h *home, r circle.Report) {
	p.accountLocked(h)
	h.report = &r
	p.noteOwnersLocked(h)
	p.state.setOnline(h, false)
}

// noteOwnersLocked notes whose blocks a home says that it has. Those homes are in
// its view even once no group joins them, so that it can settle the leftovers.
// Naming strangers is rate-limited, or a member could read the whole fleet this way.
func (p *presenceTracker) noteOwnersLocked(h *home) {
	known := map[model.HomeID]bool{}
	for _, owner := range h.owners {
		known[owner] = true
	}
	for id := range h.groups {
		known[id.Owner()] = true
	}
	owners := map[model.HomeID]bool{}
	accept := func(owner model.HomeID) bool {
		switch {
		case p.state.homes[owner] == nil:
			return false
		case known[owner] || owners[owner]:
			return true
		}
		return len(owners) < len(h.groups)+strayOwnerLimit.burst && h.buckets.strayOwners.take(strayOwnerLimit, p.state.period())
	}
	h.ownersCapped = false
	for _, shelf := range h.shelves() {
		if owner := shelf.Shelf.Group.Owner(); accept(owner) {
			owners[owner] = true
		} else {
			h.ownersCapped = true
		}
	}
	if accepted := slices.Sorted(maps.Keys(owners)); !slices.Equal(accepted, h.owners) {
		h.owners = accepted
		h.digests.until = time.Time{}
	}
}

// addReadsLocked adds up counters that start again whenever a gateway does.
func (p *presenceTracker) addReadsLocked(last *circle.Report, r circle.Report) {
	added := r.Read
	if last != nil && added.Homes >= last.Read.Homes && added.Depot >= last.Read.Depot {
		added.Homes -= last.Read.Homes
		added.Depot -= last.Read.Depot
	}
	p.reads.Homes = min(p.reads.Homes+added.Homes, 1<<61)
	p.reads.Depot = min(p.reads.Depot+added.Depot, 1<<61)
}

// stockChanged reports whether the groups should hear of a change at once.
func stockChanged(a, b *circle.Stock) bool {
	if a == nil || b == nil {
		return a != b
	}
	return (a.Free == 0) != (b.Free == 0) || !slices.Equal(a.Barred, b.Barred)
}

// accountLocked brings a home's absence and availability up to date.
func (p *presenceTracker) accountLocked(h *home) {
	s := p.state
	now := time.Now()
	since := h.history.counted
	if since.IsZero() {
		since = s.started
	}
	h.history.counted = now
	// A longer gap is this machine's sleep, not the home's absence.
	passed := min(now.Sub(since), 2*p.timeout())
	beats := float64(passed) / float64(s.period())
	switch {
	case h.serving():
		h.history.Meter.Observe(1-float64(h.report.Stock.Asleep)/100, beats)
	case h.seen:
		h.history.Away = 0
	case h.report == nil && now.Sub(s.started) < p.timeout():
		// It has not had the time to find this coordinator.
	default:
		h.history.Meter.Observe(0, beats)
		wasGone := h.history.Away >= s.goneAfter()
		h.history.Away += passed
		if !wasGone && h.history.Away >= s.goneAfter() {
			p.liveness.Observe(h.history.Away, s.goneAfter())
		}
	}
}

// expireLocked accounts for the time that has passed, and reports whether the home
// has just gone offline by its silence.
func (p *presenceTracker) expireLocked(h *home) bool {
	p.state.updateSeenLocked(h)
	p.accountLocked(h)
	heard := h.heard
	if h.via != nil {
		heard = h.via.heard
	}
	if !h.online || time.Since(heard) <= p.timeout() {
		return false
	}
	p.state.setOnline(h, false)
	return true
}

// worthSavingLocked is coarse, so that a home costs a few writes per absence.
func (p *presenceTracker) worthSavingLocked(h *home) bool {
	now, saved := h.history, h.saved
	goneAfter := p.state.goneAfter()
	contactChanged := !slices.Equal(now.Addrs, saved.Addrs) || now.Direct != saved.Direct
	offerChanged := now.Tier != saved.Tier || (now.Free == 0) != (saved.Free == 0)
	cameBack := now.Away < saved.Away
	awayLonger := saved.Away < goneAfter && now.Away-saved.Away > goneAfter/32
	drifted := math.Abs(now.Meter.Availability()-saved.Meter.Availability()) > 0.1
	return contactChanged || offerChanged || cameBack || awayLonger || drifted
}
