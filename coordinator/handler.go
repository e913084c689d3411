package coordinator

import (
	"context"
	"errors"
	"net/http"
	"net/netip"
	"time"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/wan"
	"github.com/porch-backup/porch/wan/circle"
)

// Handler answers the calls of package circle.
func (c *Coordinator) Handler() http.Handler { return c.handler(wan.Caller) }

func (c *Coordinator) handler(callerOf func(*http.Request) (identity.Key, netip.AddrPort)) http.Handler {
	r := router{c, wire.NewMux(), callerOf}
	handle(r, circle.CallJoin, c.join)
	handle(r, circle.CallHeartbeat, c.heartbeat)
	handle(r, circle.CallFind, c.find)
	handle(r, circle.CallInvite, c.inviteFor)
	handle(r, circle.CallRemove, c.removeFor)
	handle(r, circle.CallRestore, c.restore)
	handle(r, circle.CallMerge, c.merge)
	routeAlbums(r)
	handle(r, callGossip, c.cluster.serveGossip)
	return wire.Handler(func(w http.ResponseWriter, req *http.Request) error {
		caller, from := callerOf(req)
		if !c.limiter.underWay.Take(caller, 1) {
			return wire.Unavailable.Errorf("a gateway may have %d calls to its coordinator under way", maxUnderWay)
		}
		defer c.limiter.underWay.Give(caller, 1)
		if err := c.limiter.allow(caller, from); err != nil {
			return err
		}
		if req.ContentLength > maxRequest {
			return wire.TooLarge.Errorf("a request to a coordinator may have %d bytes", maxRequest)
		}
		req.Body = http.MaxBytesReader(w, req.Body, maxRequest)
		// A gateway's call to its own role has no deadlines, and needs none.
		control := http.NewResponseController(w)
		_ = control.SetReadDeadline(time.Now().Add(requestTimeout))
		_ = control.SetWriteDeadline(time.Now().Add(2*requestTimeout + storeTimeout + c.period()))
		r.mux.ServeHTTP(w, req)
		return nil
	})
}

type router struct {
	*Coordinator
	mux      *http.ServeMux
	callerOf func(*http.Request) (identity.Key, netip.AddrPort)
}

func handle[Request, Answer any](r router, call wire.Call[Request, Answer], serve func(context.Context, identity.Key, Request) (Answer, error)) {
	call.Handle(r.mux, func(req *http.Request, request Request) (Answer, error) {
		caller, from := r.callerOf(req)
		answer, err := serve(req.Context(), caller, request)
		// After the loss of the store every member is a stranger, through no fault of its own.
		if wire.Answered(err) && !errors.Is(err, wire.Stranger) && !errors.Is(err, wire.Unavailable) {
			r.limiter.countRefusal(caller, from)
		}
		return answer, err
	})
}
