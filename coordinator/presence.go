package coordinator

import (
	"context"
	"slices"
	"time"

	"github.com/porch-backup/porch/model"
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

	counted time.Time // up to when Away and Meter are current
}

// silence is how long a home may go unheard and still count as online. The
// floor keeps a busy machine from passing for an absent one when heartbeats
// are very short.
func (c *Coordinator) silence() time.Duration {
	return max(c.cfg.Heartbeat*5/2, c.cfg.Heartbeat+2*time.Second)
}

func (c *Coordinator) hearLocked(h *home, r circle.Report) {
	last := h.report
	c.countLocked(h)
	h.report, h.heard, h.history.Tier = &r, time.Now(), r.Tier
	if !slices.Equal(h.history.Addrs, r.Addrs) {
		h.history.Addrs = r.Addrs
		c.announce(h)
	}
	if r.Stock != nil {
		h.history.Free = r.Stock.Free
		if away := h.history.Away; away > c.silence() && away < c.cfg.GoneAfter {
			c.liveness.Observe(away, c.cfg.GoneAfter)
		}
		h.history.Away = 0
	}
	if !h.online || last == nil || last.K != r.K || last.N != r.N || stockChanged(last.Stock, r.Stock) {
		c.replan.Fire()
	}
	c.setOnline(h, true)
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
	beats := float64(passed) / float64(c.cfg.Heartbeat)
	switch was := h.history.Away; {
	case h.serving():
		h.history.Meter.Observe(1-float64(h.report.Stock.Asleep)/100, beats)
	case h.report == nil && now.Sub(c.started) < c.silence():
		// It has not had the time to find this coordinator.
	default:
		h.history.Meter.Observe(0, beats)
		if h.history.Away += passed; was < c.cfg.GoneAfter && h.history.Away >= c.cfg.GoneAfter {
			c.liveness.Observe(h.history.Away, c.cfg.GoneAfter)
		}
	}
}

// worthSaving is coarse, so that a home costs a few writes per absence.
func (c *Coordinator) worthSaving(h *home) bool {
	now, saved := h.history, h.saved
	drift := now.Meter.Availability() - saved.Meter.Availability()
	return !slices.Equal(now.Addrs, saved.Addrs) || now.Tier != saved.Tier || (now.Free == 0) != (saved.Free == 0) ||
		now.Away < saved.Away || saved.Away < c.cfg.GoneAfter && now.Away-saved.Away > c.cfg.GoneAfter/32 ||
		max(drift, -drift) > 0.1
}

// watch notices who has fallen silent, and saves what has changed.
func (c *Coordinator) watch(ctx context.Context) error {
	var changed []*home
	c.mu.Lock()
	for _, h := range c.known() {
		if h.member().Standing == model.Removed {
			continue
		}
		if c.countLocked(h); h.online && time.Since(h.heard) > c.silence() {
			c.setOnline(h, false)
		}
		if c.worthSaving(h) {
			changed = append(changed, h)
		}
	}
	c.mu.Unlock()
	for batch := range slices.Chunk(changed, commitSize-1) {
		err := c.change(ctx, func(e *edit) error {
			for _, h := range batch {
				saved := h.history
				e.store(write(numbered(historyKey, uint64(h.member().ID)), saved), func() { h.saved = saved })
			}
			e.store(write(livenessKey, c.liveness), func() {})
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}
