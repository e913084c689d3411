package sim

import (
	"cmp"
	"container/heap"
	"slices"
)

// toCDN stands for the CDN as the destination of a transfer.
const toCDN = -1

// transfer is a block on its way. It resumes where it broke off.
type transfer struct {
	*request
	to int
	// left is the hours of the whole uplink that it still needs.
	left float64
	// from is when the sender has the block.
	from float64
	// open is the present or next time in which the destination can be reached.
	open span
}

type node struct {
	// reachable is the computer's time online, and its gateway's if it has one.
	computer, reachable timeline
	outbox              []*transfer
	// active transfers have shared the uplink equally from the time since.
	active []*transfer
	since  float64
	// turn tells this node's latest event from those that it has superseded.
	turn int
	// sleepers counts the blocks that wait for the computer to wake at wakes.
	sleepers int
	wakes    float64
	buffer   []bufferChange
}

type bufferChange struct{ at, bytes float64 }

type event struct {
	at         float64
	node, turn int
}

// queue is a heap of events, the earliest first.
type queue []event

func (q queue) Len() int           { return len(q) }
func (q queue) Less(i, j int) bool { return q[i].at < q[j].at }
func (q queue) Swap(i, j int)      { q[i], q[j] = q[j], q[i] }
func (q *queue) Push(e any)        { *q = append(*q, e.(event)) }

func (q *queue) Pop() any {
	last := (*q)[len(*q)-1]
	*q = (*q)[:len(*q)-1]
	return last
}

func (r *gatewaysRun) play() {
	rng := stream(r.Seed, 3)
	for i, q := range r.requests {
		r.runUntil(q.at)
		q.id = i
		for _, holder := range r.holders(rng, q) {
			t := &transfer{request: q, to: holder, left: r.blockHours(q), from: q.at}
			if q.restore {
				// The block is on the holder's computer, which has to wake first.
				t.to = q.owner
				t.from = r.nodes[holder].computer.next(q.at).start
				r.nodes[holder].outbox = append(r.nodes[holder].outbox, t)
				r.step(holder, q.at)
			} else {
				r.nodes[q.owner].outbox = append(r.nodes[q.owner].outbox, t)
			}
		}
		if !q.restore {
			if r.Scheme.CDN {
				r.nodes[q.owner].outbox = append(r.nodes[q.owner].outbox, &transfer{request: q, to: toCDN, left: r.blockHours(q)})
			}
			r.step(q.owner, q.at)
		}
	}
	r.runUntil(r.horizon)
}

func (r *gatewaysRun) blockHours(q *request) float64 { return q.block / r.Uplink / 3600 }

func (r *gatewaysRun) runUntil(t float64) {
	for len(r.queue) > 0 && r.queue[0].at <= t {
		if e := heap.Pop(&r.queue).(event); e.turn == r.nodes[e.node].turn {
			r.step(e.node, e.at)
		}
	}
}

// step brings a node's transfers up to now, shares its uplink anew, and sets
// its next event: a transfer ends, or either end of one comes or goes.
func (r *gatewaysRun) step(id int, now float64) {
	const negligible = 1e-9
	n := &r.nodes[id]
	for _, t := range n.active {
		if t.left -= (now - n.since) / float64(len(n.active)); t.left <= negligible {
			r.deliver(t, now)
		}
	}
	n.outbox = slices.DeleteFunc(n.outbox, func(t *transfer) bool {
		needless := t.done < never && (t.restore || t.to == toCDN)
		return t.left <= 0 || needless
	})
	n.active = n.active[:0]
	n.since = now
	n.turn++
	self := n.reachable.next(now)
	next := self.start
	if self.start == now {
		next = min(self.end, r.share(n, now))
		for _, t := range n.active {
			next = min(next, now+t.left*float64(len(n.active)))
		}
	}
	if len(n.outbox) > 0 && next < never {
		heap.Push(&r.queue, event{next, id, n.turn})
	}
}

// share picks the active transfers, and returns when the choice may change.
func (r *gatewaysRun) share(n *node, now float64) (until float64) {
	until = never
	var cdn *transfer
	for _, t := range n.outbox {
		if t.to == toCDN {
			cdn = cmp.Or(cdn, t)
			continue
		}
		if t.open.end <= now {
			t.open = r.nodes[t.to].reachable.next(max(now, t.from))
		}
		if t.open.start <= now {
			n.active = append(n.active, t)
			until = min(until, t.open.end)
		} else {
			until = min(until, t.open.start)
		}
	}
	if len(n.active) == 0 && cdn != nil {
		n.active = append(n.active, cdn)
	}
	if r.Scheme.Order != nil && len(n.active) > 1 {
		n.active = append(n.active[:0], r.first(n.active))
	}
	return until
}

// first serves a restore if there is one, and otherwise asks the scheme's order.
func (r *gatewaysRun) first(ready []*transfer) *transfer {
	sends := make([]Send, len(ready))
	for i, t := range ready {
		if t.restore {
			return t
		}
		sends[i] = Send{Archive: t.id, Code: r.code, Placed: t.delivered}
	}
	return ready[r.Scheme.Order(sends)]
}

func (r *gatewaysRun) deliver(t *transfer, now float64) {
	t.left = 0
	switch {
	case t.restore:
		if t.delivered++; t.delivered == r.code.K {
			t.done = now
			r.hold(t.owner, t.at, r.nodes[t.owner].computer.next(now).start, t.block*float64(r.code.K))
		}
		return
	case t.to == toCDN:
		t.onCDN++
		t.left = r.blockHours(t.request)
	default:
		r.receive(t, now)
		if t.delivered++; t.delivered == r.code.N {
			r.hold(t.owner, t.at, now, t.block*float64(r.code.K))
		}
	}
	if t.delivered+t.onCDN >= r.code.K {
		t.offsite = min(t.offsite, now)
	}
	enoughWithCDN := r.Scheme.CDN && t.delivered >= r.peersNeeded[min(t.onCDN, r.K)]
	if t.delivered == r.code.N || enoughWithCDN {
		t.done = min(t.done, now)
	}
}

// receive keeps a block on the holder's gateway until its computer is on.
func (r *gatewaysRun) receive(t *transfer, now float64) {
	if !r.Scheme.Gateways {
		t.offloaded = now
		return
	}
	n := &r.nodes[t.to]
	wakes := n.computer.next(now).start
	t.offloaded = max(t.offloaded, wakes)
	if wakes == now {
		r.waiting = append(r.waiting, -1)
		return
	}
	if wakes != n.wakes {
		n.sleepers = 0
		n.wakes = wakes
	}
	r.waiting = append(r.waiting, float64(n.sleepers))
	n.sleepers++
	r.hold(t.to, now, wakes, t.block)
}

// hold notes bytes in a gateway's buffer.
func (r *gatewaysRun) hold(id int, from, to, bytes float64) {
	if r.Scheme.Gateways && to > from {
		r.nodes[id].buffer = append(r.nodes[id].buffer, bufferChange{from, bytes}, bufferChange{to, -bytes})
	}
}

func (n *node) peak() float64 {
	slices.SortFunc(n.buffer, func(a, b bufferChange) int { return cmp.Or(cmp.Compare(a.at, b.at), cmp.Compare(a.bytes, b.bytes)) })
	used, most := 0.0, 0.0
	for _, c := range n.buffer {
		used += c.bytes
		most = max(most, used)
	}
	return most
}
