package wan

import (
	"slices"
	"sync"
	"time"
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

// keepAnchors wakes often but cheaply, so that a change of helpers, such as
// joining a circle, takes effect within a second.
func (n *Node) keepAnchors() {
	var (
		anchors []*link
		helpers []Contact
		next    time.Time
		retry   = time.Second
	)
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()
	for {
		now := n.helpers()
		if time.Now().After(next) || !slices.EqualFunc(now, helpers, sameContact) || slices.ContainsFunc(anchors, dead) {
			helpers, anchors = now, n.anchor(now)
			if next = time.Now().Add(anchorRefresh); len(anchors) == 0 {
				next, retry = time.Now().Add(retry), min(2*retry, anchorRefresh)
			} else {
				retry = time.Second
			}
		}
		select {
		case <-ticker.C:
		case <-n.moved:
			next, retry = time.Time{}, time.Second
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

// anchor greets the first helpers that can be dialled without help.
func (n *Node) anchor(helpers []Contact) (anchors []*link) {
	for size := wantedAnchors; len(helpers) > 0 && len(anchors) < wantedAnchors; size = anchorBatch {
		batch := helpers[:min(size, len(helpers))]
		helpers = helpers[len(batch):]
		links := make([]*link, len(batch))
		var dials sync.WaitGroup
		for i, h := range batch {
			dials.Go(func() {
				if l := n.directLink(h); l != nil && n.greet(l) == nil && !l.punched.Load() {
					links[i] = l
				}
			})
		}
		dials.Wait()
		anchors = append(anchors, slices.DeleteFunc(links, func(l *link) bool { return l == nil })...)
	}
	return anchors[:min(len(anchors), wantedAnchors)]
}

func (n *Node) directLink(to Contact) *link {
	l := n.pool.to(to.Key)
	if l == nil {
		l, _ = n.connect(to, false).wait(n.ctx) // nil says enough
	}
	if l == nil || l.relayed() {
		return nil
	}
	return l
}
