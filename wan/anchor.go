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

// dialBackoff delays the next dial to a helper that could not be dialled. Most homes never can be,
// and each attempt costs some 10 kB.
type dialBackoff struct {
	contact  Contact
	failedAt time.Time
	failures int
}

// expired reports whether the helper may be dialled again. The wait doubles with each
// failure, and is much shorter while the node has no anchor at all.
func (s dialBackoff) expired(anchored bool) bool {
	wait := min(time.Second<<min(s.failures-1, 12), 5*time.Minute)
	if anchored {
		wait = min(anchorRefresh<<min(s.failures-1, 12), time.Hour)
	}
	return time.Since(s.failedAt) >= wait
}

// anchorKeeper is the state of keepAnchors.
type anchorKeeper struct {
	node     *Node
	anchors  []*link
	backoffs map[identity.Key]dialBackoff
}

// keepAnchors wakes often but cheaply, so that a change of helpers, such as
// joining a circle, takes effect within a second.
func (n *Node) keepAnchors() {
	a := anchorKeeper{node: n, backoffs: map[identity.Key]dialBackoff{}}
	var helpers []Contact
	var next time.Time
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()
	for {
		current := n.helpers()
		due := time.Now().After(next)
		lacksAnchor := len(a.anchors) == 0 || slices.ContainsFunc(a.anchors, dead)
		helpersChanged := !slices.EqualFunc(current, helpers, sameContact)
		if due || lacksAnchor || helpersChanged {
			a.renew(current)
			helpers = current
			next = time.Now().Add(anchorRefresh)
		}
		select {
		case <-ticker.C:
		case <-n.addrsMoved:
			next = time.Time{}
			clear(a.backoffs)
		case <-n.ctx.Done():
			return
		}
	}
}

func dead(l *link) bool             { return !l.alive() }
func sameContact(a, b Contact) bool { return a.Key == b.Key && slices.Equal(a.Addrs, b.Addrs) }

// recheckAnchors wakes keepAnchors after a change of address.
func (n *Node) recheckAnchors() {
	select {
	case n.addrsMoved <- struct{}{}:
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
func (a *anchorKeeper) renew(helpers []Contact) {
	maps.DeleteFunc(a.backoffs, func(_ identity.Key, s dialBackoff) bool {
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
				s, backingOff := a.backoffs[h.Key]
				mu.Unlock()
				l, failed := a.node.anchorAt(h, !backingOff || s.expired(anchored))
				mu.Lock()
				defer mu.Unlock()
				links[i] = l
				if failed {
					a.backoffs[h.Key] = dialBackoff{contact: h, failedAt: time.Now(), failures: s.failures + 1}
				} else if l != nil {
					delete(a.backoffs, h.Key)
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
	l = n.pool.currentTo(helper.Key)
	if l == nil && mayDial {
		l, _ = n.connect(helper, false).wait(n.ctx) // l is nil on any failure
		failed = l == nil
	}
	if l == nil || l.relayed() || l.punched.Load() || l.health.suspect() {
		return nil, failed
	}
	if err := n.greet(l); err != nil {
		return nil, true
	}
	return l, false
}
