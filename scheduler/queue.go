package scheduler

import (
	"slices"
	"time"

	"github.com/porch-backup/porch/internal/identity"
)

const (
	// When this home and others both have bytes waiting, the more urgent side
	// gets this many parts and the other one.
	urgentParts = 3
	// A transfer that has waited this long gets one grant out of turn, so that
	// its peer does not take it for dead.
	maxWait = 20 * time.Second
)

// waiter is a transfer that wants its next bytes.
type waiter struct {
	flow    Flow
	want    int
	since   time.Time
	granted chan int // has room for the one answer
}

// queue chooses among waiters. Within this home's transfers, and within those
// for others, class is strict and peers take turns.
type queue struct {
	waiting []*waiter // oldest first
	ahead   int       // weighted bytes by which others' transfers lead ours
	turn    uint64
	served  map[identity.Key]uint64 // each peer's last turn
}

func (q *queue) remove(w *waiter) bool {
	i := slices.Index(q.waiting, w)
	if i >= 0 {
		q.waiting = slices.Delete(q.waiting, i, i+1)
	}
	return i >= 0
}

func (q *queue) overdue(now time.Time) bool {
	return len(q.waiting) > 0 && now.Sub(q.waiting[0].since) >= maxWait
}

// pop takes the next waiter from a queue that has one, and sizes its grant.
func (q *queue) pop(now time.Time, quantum int) (next *waiter, size int) {
	ours, theirs := q.best(false), q.best(true)
	switch {
	case q.overdue(now):
		next = q.waiting[0]
	case ours == nil:
		next = theirs
	case theirs == nil:
		next = ours
	case q.ahead > 0:
		next = ours
		q.ahead -= weightedGrant(ours, theirs, quantum)
	default:
		next = theirs
		q.ahead += weightedGrant(theirs, ours, quantum)
	}
	q.remove(next)
	q.turn++
	if q.served == nil || len(q.served) > 1024 {
		q.served = map[identity.Key]uint64{}
	}
	q.served[next.flow.Peer] = q.turn
	return next, min(next.want, quantum)
}

// weightedGrant is the size of w's next grant, weighted so that the more urgent side gets more.
func weightedGrant(w, rival *waiter, quantum int) int {
	if w.flow.Class < rival.flow.Class {
		return min(w.want, quantum)
	}
	return min(w.want, quantum) * urgentParts
}

func (q *queue) best(forOthers bool) (best *waiter) {
	for _, w := range q.waiting {
		if w.flow.ForOthers != forOthers {
			continue
		}
		if best == nil || q.goesBefore(w, best) {
			best = w
		}
	}
	return best
}

// goesBefore prefers the more urgent class, and then the peer that was served longest ago.
func (q *queue) goesBefore(a, b *waiter) bool {
	if a.flow.Class != b.flow.Class {
		return a.flow.Class < b.flow.Class
	}
	return q.served[a.flow.Peer] < q.served[b.flow.Peer]
}
