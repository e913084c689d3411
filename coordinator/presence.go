package coordinator

import (
	"context"
	"slices"
	"time"

	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan"
	"github.com/porch-backup/porch/wan/circle"
)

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
	// Direct is set if it can be dialled without an introduction. The ring is laid by
	// that, and must be the same after a restart, or every signpost would change.
	Direct bool `cbor:"6,keyasint,omitempty"`

	counted time.Time // up to when Away and Meter are current
}

// silence is how long a home may go unheard and still count as online. The
// floor keeps a busy machine from passing for an absent one when heartbeats
// are very short.
func (c *Coordinator) silence() time.Duration {
	return max(c.period()*5/2, c.period()+2*time.Second)
}

func (c *Coordinator) hearLocked(h *home, r circle.Report) {
	last := h.report
	c.countLocked(h)
	h.report, h.heard, h.history.Tier = &r, time.Now(), r.Tier
	if r.NAT != "" && r.NAT != wan.NATUnknown {
		h.history.Direct = r.NAT == wan.NATNone || r.NAT == wan.NATMapped
	}
	if last == nil {
		h.arrived = h.heard
	}
	if !slices.Equal(h.history.Addrs, r.Addrs) && h.share.moves.take(moves, c.period()) {
		h.history.Addrs = r.Addrs
		c.announcePresence(h)
	}
	if last == nil || h.doubted || !slices.EqualFunc(shelvesOf(last), h.shelves(), func(a, b circle.ShelfReport) bool { return a.Shelf == b.Shelf }) {
		c.believeOwnersLocked(h)
	}
	c.countReadsLocked(last, r)
	if r.Stock != nil {
		h.history.Free = r.Stock.Free
		if away := h.history.Away; away > c.silence() && away < c.goneAfter() {
			c.liveness.Observe(away, c.goneAfter())
		}
		h.history.Away = 0
	}
	if !h.online || last == nil || last.K != r.K || last.N != r.N || stockChanged(last.Stock, r.Stock) {
		c.replan.Fire()
	}
	c.setOnline(h, true)
}

// countReadsLocked adds up counters that start again with each gateway.
func (c *Coordinator) countReadsLocked(last *circle.Report, r circle.Report) {
	if last != nil && r.Read.Homes >= last.Read.Homes && r.Read.Depot >= last.Read.Depot {
		r.Read.Homes, r.Read.Depot = r.Read.Homes-last.Read.Homes, r.Read.Depot-last.Read.Depot
	}
	c.read.Homes, c.read.Depot = min(c.read.Homes+r.Read.Homes, 1<<61), min(c.read.Depot+r.Read.Depot, 1<<61)
}

// stockChanged reports whether the groups should hear of a change at once.
func stockChanged(a, b *circle.Stock) bool {
	if a == nil || b == nil {
		return a != b
	}
	return (a.Free == 0) != (b.Free == 0) || !slices.Equal(a.Barred, b.Barred)
}

// serving reports whether a home's blocks can be reached. A gateway whose disk
// is away still beats, but is absent as a holder.
func (h *home) serving() bool { return h.online && h.report.Stock != nil }

// countLocked brings a home's absence and availability up to date.
func (c *Coordinator) countLocked(h *home) {
	now, since := time.Now(), h.history.counted
	if since.IsZero() {
		since = c.started
	}
	h.history.counted = now
	// A longer gap is this machine's sleep, not the home's absence.
	passed := min(now.Sub(since), 2*c.silence())
	beats := float64(passed) / float64(c.period())
	switch was := h.history.Away; {
	case h.serving():
		h.history.Meter.Observe(1-float64(h.report.Stock.Asleep)/100, beats)
	case h.report == nil && now.Sub(c.started) < c.silence():
		// It has not had the time to find this coordinator.
	default:
		h.history.Meter.Observe(0, beats)
		if h.history.Away += passed; was < c.goneAfter() && h.history.Away >= c.goneAfter() {
			c.liveness.Observe(h.history.Away, c.goneAfter())
		}
	}
}

// worthSaving is coarse, so that a home costs a few writes per absence.
func (c *Coordinator) worthSaving(h *home) bool {
	now, saved := h.history, h.saved
	drift := now.Meter.Availability() - saved.Meter.Availability()
	return !slices.Equal(now.Addrs, saved.Addrs) || now.Tier != saved.Tier || now.Direct != saved.Direct || (now.Free == 0) != (saved.Free == 0) ||
		now.Away < saved.Away || saved.Away < c.goneAfter() && now.Away-saved.Away > c.goneAfter()/32 ||
		max(drift, -drift) > 0.1
}

func (h *home) lastHeard() time.Time {
	if h.via != nil {
		return h.via.heard
	}
	return h.heard
}

// watch notices who has fallen silent, and saves what has changed of the homes
// whose master this is.
func (c *Coordinator) watch(ctx context.Context) error {
	var changed []*home
	c.mu.Lock()
	rulers := c.rulersLocked()
	for _, h := range c.known() {
		if h.member().Standing == model.Removed {
			continue
		}
		if c.countLocked(h); h.online && time.Since(h.lastHeard()) > c.silence() {
			if c.setOnline(h, false); h.via == nil {
				c.tellLocked(h)
			}
		}
		if c.worthSaving(h) && masterOf(h.member().ID, rulers) == c.self && h.share.saves.take(saves, c.period()) {
			changed = append(changed, h)
		}
	}
	c.mu.Unlock()
	for batch := range slices.Chunk(changed, commitSize-1) {
		err := c.change(ctx, func(e *edit) error {
			for _, h := range batch {
				e.store(write(numbered(historyKey, uint64(h.member().ID)), h.history))
			}
			e.store(write(livenessKey, c.liveness))
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}
