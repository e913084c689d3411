package roster

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/peer"
)

// peerState remembers a home that did not answer, so that a restore of a
// thousand archives waits for it once and not a thousand times.
type peerState struct {
	answered   time.Time
	vouched    time.Time // by an acting master
	asked      time.Time // see Roster.Asked
	greeted    lastGreeting
	allegiance allegiance
	failure    error
	retryAt    time.Time
	backoff    wake.Backoff
}

func (r *Roster) peerLocked(id model.HomeID) *peerState {
	if r.peers[id] == nil {
		r.peers[id] = &peerState{}
	}
	return r.peers[id]
}

func (r *Roster) noteAnswer(id model.HomeID, failure error) {
	most := min(max(r.View().Heartbeat(), time.Second), 30*time.Second)
	r.mu.Lock()
	p := r.peerLocked(id)
	back := p.failure != nil && failure == nil
	p.failure = failure
	p.backoff.Most = most
	if failure == nil {
		p.answered = time.Now()
		p.backoff.Reset()
	} else {
		p.retryAt = time.Now().Add(max(p.backoff.Next(), most/8))
	}
	r.mu.Unlock()
	if back {
		r.changed.Fire()
	}
}

// Failing reports whether the last attempt to reach a home failed.
func (r *Roster) Failing(id model.HomeID) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.peers[id] != nil && r.peers[id].failure != nil
}

// recentFailure returns the last failure, until it is time to try the home again.
func (r *Roster) recentFailure(id model.HomeID) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if p := r.peers[id]; p != nil && time.Now().Before(p.retryAt) {
		return p.failure
	}
	return nil
}

// Dial returns the way to a home. It introduces this gateway where it is not
// known, and fails at once for a home that has only just failed to answer.
func (r *Roster) Dial(id model.HomeID) http.RoundTripper { return dialer{r, id, true} }

type dialer struct {
	roster *Roster
	home   model.HomeID
	greets bool
}

func (d dialer) RoundTrip(req *http.Request) (*http.Response, error) {
	resp, err := d.send(req)
	canResend := req.Body == nil || req.GetBody != nil
	if err != nil || wire.Code(resp.StatusCode) != wire.Stranger || !d.greets || !canResend {
		return resp, err
	}
	_ = resp.Body.Close()
	if err := d.roster.greet(req.Context(), d.home); err != nil {
		return nil, err
	}
	again := req.Clone(req.Context())
	if req.GetBody != nil {
		if again.Body, err = req.GetBody(); err != nil {
			return nil, err
		}
	}
	return d.send(again)
}

func (d dialer) send(req *http.Request) (*http.Response, error) {
	r := d.roster
	if err := r.recentFailure(d.home); err != nil {
		return nil, err
	}
	contact := r.View().contact(d.home)
	if contact.Key.IsZero() {
		return nil, fmt.Errorf("home %d is not known here", d.home)
	}
	resp, err := r.cfg.Peer(contact).RoundTrip(req)
	// A block that broke off may be this side's doing, so it counts against nobody.
	isBlock := req.Method == http.MethodPut
	cancelled := errors.Is(context.Cause(req.Context()), context.Canceled)
	mayBeOurFault := isBlock || cancelled
	if err == nil || !mayBeOurFault {
		r.noteAnswer(d.home, err)
	}
	return resp, err
}

// Call makes a call to a home, and gives up if that stalls.
func Call[Request, Answer any](ctx context.Context, r *Roster, home model.HomeID, call wire.Call[Request, Answer], request Request) (Answer, error) {
	ctx, cancel := context.WithTimeout(ctx, peer.Stall)
	defer cancel()
	return call.Do(ctx, r.Dial(home), request)
}

// Handle serves a call to the circle's members.
func Handle[Request, Answer any](mux *http.ServeMux, r *Roster, call wire.Call[Request, Answer],
	serve func(ctx context.Context, caller model.HomeID, request Request) (Answer, error),
) {
	call.Handle(mux, func(req *http.Request, request Request) (none Answer, err error) {
		caller, err := r.Caller(req)
		if err != nil {
			return none, err
		}
		return serve(req.Context(), caller.ID, request)
	})
}
