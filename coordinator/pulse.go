package coordinator

import (
	"context"
	"time"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/wan/circle"
)

// sums are the digests of what a home should know, so that a steady heartbeat
// costs the same in any circle.
type sums struct {
	records, signposts circle.Digest
	edition            uint64
	// until is when they are made anew regardless. That covers signposts, and an
	// owner with whom the home has only leftover blocks in common.
	until time.Time
}

const sumBeats = 10

func (c *Coordinator) sumsLocked(h *home) sums {
	if h.sums.edition != c.edition || !time.Now().Before(h.sums.until) {
		h.sums = sums{edition: c.edition, until: time.Now().Add(sumBeats * c.period()), signposts: c.signposts(h).Digest()}
		h.sums.records = circle.DigestOf(c.view(h).Records)
	}
	return h.sums
}

func (c *Coordinator) heartbeat(ctx context.Context, caller identity.Key, beat circle.Heartbeat) (circle.Pulse, error) {
	if err := checkReport(caller, &beat.Report); err != nil {
		return circle.Pulse{}, err
	}
	h, err := c.admit(ctx, caller, beat.Report)
	if err != nil {
		return circle.Pulse{}, err
	}
	c.heartbeats.Add(1)
	if beat.Wait {
		c.hold(ctx, h, beat)
	}
	if err := ctx.Err(); err != nil {
		return circle.Pulse{}, err
	}
	return c.pulse(h, caller, beat)
}

// hold returns when there is news for a home, or after a heartbeat. In a large
// circle only a record is news, and even that waits a little for company:
// otherwise each gateway that came back would cost a call from all its neighbours.
func (c *Coordinator) hold(ctx context.Context, h *home, beat circle.Heartbeat) {
	began := time.Now()
	// However much news others make, a gateway that waits its turn is never refused.
	c.mu.Lock()
	pace := h.share.calls.untilHalf(calls, c.callUnit())
	c.mu.Unlock()
	wake.Wait(ctx, pace)
	for {
		news := h.news.Next()
		c.mu.Lock()
		large := c.large()
		there := c.sumsLocked(h).records != beat.Records || !large && h.tag != beat.Tag
		c.mu.Unlock()
		if there && large {
			wake.Wait(ctx, c.period()/4-time.Since(began))
		}
		if left := c.period() - time.Since(began); there || left <= 0 || !wake.Wait(ctx, left, news) {
			return
		}
	}
}

func (c *Coordinator) pulse(h *home, caller identity.Key, beat circle.Heartbeat) (circle.Pulse, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if m := h.member(); m.Revoked && m.Gateway == caller {
		return circle.Pulse{}, circle.ErrRevoked
	}
	if beat.Goodbye {
		c.setOnline(h, false)
		c.tellLocked(h)
	}
	pulse := circle.Pulse{Tag: h.tag, Outlook: h.outlook, Homes: c.members - 1, Online: c.online}
	if h.online {
		pulse.Online--
	}
	switch sums := c.sumsLocked(h); {
	case sums.records != beat.Records:
		pulse.View = c.view(h)
	case pulse.Tag != beat.Tag:
		pulse.View = circle.View{You: h.member().ID, Presence: c.presence(c.neighbours(h))}
	default:
		pulse.View.You = h.member().ID
	}
	if h.sums.signposts != beat.Signposts {
		signs := c.signposts(h)
		pulse.Signposts, h.sums.signposts = &signs, signs.Digest()
	}
	if len(c.fellows) > 0 {
		if master := masterOf(h.member().ID, c.rulersLocked()); master != c.self {
			pulse.Master = &master
		}
	}
	return pulse, nil
}
