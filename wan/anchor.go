package wan

import (
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/porch-backup/porch/internal/identity"
)

// An anchor is a standing link to a helper, through which others can be
// introduced to this node although they cannot dial it. Two survive the loss of
// one, and show whether the NAT is symmetric.
const (
	wantedAnchors    = 2
	anchorCandidates = 12
	anchorBatch      = 4
	anchorRefresh    = 30 * time.Second
)

// snub remembers a helper that could not be dialled. Most homes never can be,
// and each attempt costs some 10 kB.
type snub struct {
	contact Contact
	at      time.Time
	times   int
}

// over doubles the wait each time, from a second if there is no anchor at all.
func (s snub) over(anchored bool) bool {
	wait := min(time.Second<<min(s.times-1, 12), 5*time.Minute)
	if anchored {
		wait = min(anchorRefresh<<min(s.times-1, 12), time.Hour)
	}
	return time.Since(s.at) >= wait
}

// anchorage is the state of keepAnchors.
type anchorage struct {
	node    *Node
	anchors []*link
	snubs   map[identity.Key]snub
}

// keepAnchors wakes often but cheaply, so that a change of helpers, such as
// joining a circle, takes effect within a second.
func (n *Node) keepAnchors() {
	a := anchorage{node: n, snubs: map[identity.Key]snub{}}
	var helpers []Contact
	var next time.Time
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()
	for {
		now := n.helpers()
		if time.Now().After(next) || len(a.anchors) == 0 || slices.ContainsFunc(a.anchors, dead) || !slices.EqualFunc(now, helpers, sameContact) {
			a.renew(now)
			helpers, next = now, time.Now().Add(anchorRefresh)
		}
		select {
		case <-ticker.C:
		case <-n.moved:
			next = time.Time{}
			clear(a.snubs)
		case <-n.ctx.Done():
			return
		}
	}
}

func dead(l *link) bool             { return !l.alive() }
func sameContact(a, b Contact) bool { return a.Key == b.Key && slices.Equal(a.Addrs, b.Addrs) }

func (n *Node) nudge() {
	select {
	case n.moved <- struct{}{}:
	default:
	}
}

func (n *Node) helpers() (helpers []Contact) {
	for _, h := range n.config.Helpers() {
		if h.Key != n.key && len(helpers) < anchorCandidates {
			helpers = append(helpers, h)
		}
	}
	return helpers
}

// renew greets the first helpers that can be reached without help.
func (a *anchorage) renew(helpers []Contact) {
	maps.DeleteFunc(a.snubs, func(_ identity.Key, s snub) bool {
		return !slices.ContainsFunc(helpers, func(h Contact) bool { return sameContact(h, s.contact) })
	})
	anchored := slices.ContainsFunc(a.anchors, (*link).alive)
	a.anchors = nil
	for size := wantedAnchors; len(helpers) > 0 && len(a.anchors) < wantedAnchors; size = anchorBatch {
		batch := helpers[:min(size, len(helpers))]
		helpers = helpers[len(batch):]
		var mu sync.Mutex
		var dials sync.WaitGroup
		links := make([]*link, len(batch))
		for i, h := range batch {
			dials.Go(func() {
				mu.Lock()
				s, snubbed := a.snubs[h.Key]
				mu.Unlock()
				l, failed := a.node.anchorAt(h, !snubbed || s.over(anchored))
				mu.Lock()
				defer mu.Unlock()
				if links[i] = l; failed {
					a.snubs[h.Key] = snub{h, time.Now(), s.times + 1}
				} else if l != nil {
					delete(a.snubs, h.Key)
				}
			})
		}
		dials.Wait()
		a.anchors = append(a.anchors, slices.DeleteFunc(links, func(l *link) bool { return l == nil })...)
	}
	a.anchors = a.anchors[:min(len(a.anchors), wantedAnchors)]
}

// anchorAt returns a link to a helper that will do as an anchor, or nil.
func (n *Node) anchorAt(helper Contact, mayDial bool) (l *link, failed bool) {
	if l = n.pool.to(helper.Key); l == nil && mayDial {
		l, _ = n.connect(helper, false).wait(n.ctx) // nil says enough
		failed = l == nil
	}
	if l == nil || l.relayed() || l.punched.Load() || l.health.doubtful() {
		return nil, failed
	}
	if n.greet(l) != nil {
		return nil, true
	}
	return l, false
}
