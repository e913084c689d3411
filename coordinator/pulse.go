package coordinator

import (
	"context"
	"time"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/wan/circle"
)

// digests sum up what a home should know, so that a steady heartbeat
// costs the same in any circle.
type digests struct {
	records, signposts circle.Digest
	edition            uint64
	// until is when they are made anew regardless. That covers signposts, and an
	// owner with whom the home has only leftover blocks in common.
	until time.Time
}

const digestBeats = 10

func (s *state) digestsLocked(h *home) digests {
	if h.digests.edition != s.edition || !time.Now().Before(h.digests.until) {
		h.digests = digests{edition: s.edition, until: time.Now().Add(digestBeats * s.period()), signposts: s.signposts(h).Digest()}
		h.digests.records = circle.DigestOf(s.view(h).Records)
	}
	return h.digests
}

func (c *Coordinator) heartbeat(ctx context.Context, caller identity.Key, beat circle.Heartbeat) (circle.Pulse, error) {
	if err := checkReport(caller, &beat.Report); err != nil {
		return circle.Pulse{}, err
	}
	if err := c.checkFollows(beat.Report, wire.Unavailable); err != nil {
		return circle.Pulse{}, err
	}
	h := c.presence.redundantCopy(caller, beat)
	if h != nil {
		beat.Goodbye = false // the home stays online through the other copy
	} else {
		var err error
		if h, err = c.admit(ctx, caller, beat.Report); err != nil {
			return circle.Pulse{}, err
		}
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
// circle only a record is news, and even that waits a little, to go out with others:
// otherwise each gateway that came back would cost a call from all its neighbours.
func (c *Coordinator) hold(ctx context.Context, h *home, beat circle.Heartbeat) {
	began := time.Now()
	wake.Wait(ctx, c.limiter.minHold(h))
	for {
		news := h.news.Next()
		c.mu.Lock()
		large := c.large()
		newRecords := c.digestsLocked(h).records != beat.Records
		newPresence := !large && h.tag != beat.Tag
		c.mu.Unlock()
		if newRecords && large {
			wake.Wait(ctx, c.period()/4-time.Since(began))
		}
		left := c.period() - time.Since(began)
		if newRecords || newPresence || left <= 0 || !wake.Wait(ctx, left, news) {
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
		c.cluster.publishLocked(h)
	}
	pulse := circle.Pulse{Tag: h.tag, Outlook: h.outlook, Homes: c.members - 1, Online: c.online + c.countSeenLocked()}
	pulse.Duplicate = c.isDuplicated(h)
	if h.online {
		pulse.Online--
	}
	switch digests := c.digestsLocked(h); {
	case digests.records != beat.Records:
		pulse.View = c.view(h)
	case pulse.Tag != beat.Tag:
		pulse.View = circle.View{You: h.member().ID, Presence: c.presenceOf(c.neighbours(h))}
	default:
		pulse.View.You = h.member().ID
	}
	if h.digests.signposts != beat.Signposts {
		signs := c.signposts(h)
		pulse.Signposts = &signs
		h.digests.signposts = signs.Digest()
	}
	if len(c.cluster.peers) > 0 {
		if master := masterOf(h.member().ID, c.cluster.mastersLocked()); master != c.self {
			pulse.Master = &master
		}
	}
	return pulse, nil
}
