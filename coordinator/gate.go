package coordinator

import (
	"context"
	"errors"
	"hash/maphash"
	"net/http"
	"net/netip"
	"time"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/quota"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/wan"
	"github.com/porch-backup/porch/wan/circle"
)

// gate rations calls before their requests are read.
type gate struct {
	underWay quota.Pool[identity.Key]
	// A stranger's key costs nothing, so its refusals count against its address.
	// Addresses share a fixed number of places, so that they cost no memory either.
	// Coordinator.mu guards them.
	refused [1024]allowance
}

func (g *gate) at(from netip.AddrPort) *allowance {
	addr := from.Addr().Unmap()
	network, _ := addr.Prefix(min(addr.BitLen(), 56)) // a home has many IPv6 addresses
	return &g.refused[maphash.Comparable(hashSeed, network)%uint64(len(g.refused))]
}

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
	handle(r, callShare, c.share)
	return wire.Handler(func(w http.ResponseWriter, req *http.Request) error {
		caller, from := callerOf(req)
		if !c.gate.underWay.Take(caller, 1) {
			return wire.Unavailable.Errorf("a gateway may have %d calls to its coordinator under way", maxUnderWay)
		}
		defer c.gate.underWay.Give(caller, 1)
		if err := c.charge(caller, from); err != nil {
			return err
		}
		if req.ContentLength > maxRequest {
			return wire.TooLarge.Errorf("a request to a coordinator may have %d bytes", maxRequest)
		}
		req.Body = http.MaxBytesReader(w, req.Body, maxRequest)
		// A gateway's call to its own role has no deadlines, and needs none.
		control := http.NewResponseController(w)
		_ = control.SetReadDeadline(time.Now().Add(requestPatience))
		_ = control.SetWriteDeadline(time.Now().Add(2*requestPatience + storePatience + c.period()))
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
			r.blame(caller, from)
		}
		return answer, err
	})
}

func (c *Coordinator) charge(caller identity.Key, from netip.AddrPort) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch h := c.byGateway[caller]; {
	case h != nil && !h.share.calls.take(calls, c.callUnit()):
		return wire.Unavailable.Errorf("this gateway calls its coordinator too often")
	case h == nil && !c.isFellow(caller) && c.gate.at(from).spent(refusals, c.callUnit()):
		return wire.Unavailable.Errorf("too many calls from this address were refused; try again in a minute")
	}
	return nil
}

func (c *Coordinator) blame(caller identity.Key, from netip.AddrPort) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.byGateway[caller] == nil {
		c.gate.at(from).take(refusals, c.callUnit())
	}
}
