package restic

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/internal/wire"
)

// maxQueued leaves most of the LAN port's connections to others. It is needed
// because a client that hangs up goes unnoticed while its body is unread.
const maxQueued = 24

var (
	errAbandoned = wire.Unavailable.Errorf("the client gave the upload up")
	errCrowded   = wire.Unavailable.Errorf("too many uploads wait for room")
	errBehind    = Wait{Why: wire.Unavailable.Errorf("earlier uploads wait for room")}
)

// upload is one POST under way.
type upload struct {
	operation operation
	first     time.Time // of restic's first attempt
	cancel    context.CancelCauseFunc
}

// uploads are the POSTs under way. Packs get room in the order of restic's first
// attempts, for one that is passed over for 15 minutes fails the whole backup.
// The zero value is ready.
type uploads struct {
	moved wake.Signal

	mu     sync.Mutex
	all    []*upload
	queued []*upload // in the order of their requests
	why    error     // why the head of the queue was last refused
}

func without(list []*upload, u *upload) []*upload {
	return slices.DeleteFunc(list, func(other *upload) bool { return other == u })
}

func (us *uploads) add(u *upload) {
	us.mu.Lock()
	defer us.mu.Unlock()
	us.all = append(us.all, u)
}

func (us *uploads) remove(u *upload) {
	us.dequeue(u, false)
	us.mu.Lock()
	defer us.mu.Unlock()
	us.all = without(us.all, u)
}

// abandon ends the uploads on an operation, and reports whether there were any.
func (us *uploads) abandon(t operation) (found bool) {
	us.mu.Lock()
	defer us.mu.Unlock()
	for _, u := range us.all {
		if u.operation == t {
			found = true
			u.cancel(errAbandoned)
		}
	}
	return found
}

func (us *uploads) queue(u *upload) {
	us.mu.Lock()
	defer us.mu.Unlock()
	// Only a queue that stands still is thinned out. A live client comes again,
	// and keeps its place.
	us.queued = append(us.queued, u)
	if len(us.queued) > maxQueued && us.why != nil {
		us.queued[len(us.queued)-maxQueued-1].cancel(errCrowded)
	}
}

// dequeue takes u out of the queue, because it got room or because it has ended.
func (us *uploads) dequeue(u *upload, admitted bool) {
	us.mu.Lock()
	defer us.mu.Unlock()
	if slices.Contains(us.queued, u) {
		us.queued = without(us.queued, u)
		if admitted || len(us.queued) == 0 {
			us.why = nil
		}
		us.moved.Fire()
	}
}

// whenFirst calls save once no queued upload is ahead of u. After a while it
// returns what holds those up instead.
func (us *uploads) whenFirst(ctx context.Context, u *upload, save func() error) error {
	for deadline := time.Now().Add(time.Second); ; {
		moved := us.moved.Next()
		why := us.ahead(u)
		if why == nil {
			break
		}
		if time.Until(deadline) <= 0 || !wake.Wait(ctx, time.Until(deadline), moved) {
			return why
		}
	}
	err := save()
	us.mu.Lock()
	defer us.mu.Unlock()
	if slices.Contains(us.queued, u) && err != nil && statusOf(err) == int(wire.Unavailable) {
		us.why = err
	}
	return err
}

// ahead returns why u must wait, or nil.
func (us *uploads) ahead(u *upload) error {
	us.mu.Lock()
	defer us.mu.Unlock()
	switch {
	case !slices.Contains(us.queued, u) || u == slices.MinFunc(us.queued, func(a, b *upload) int { return a.first.Compare(b.first) }):
		return nil
	case us.why != nil:
		return us.why
	}
	return errBehind
}
