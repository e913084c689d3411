package roster

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/wan"
	"github.com/porch-backup/porch/wan/circle"
)

// What a seek may cost. Anyone can start one, so a gateway helps with few at once.
const (
	maxSeeks     = 8
	maxSeeksEach = 4 // from one address
	maxHops      = 32
	seekWays     = 4
	maxLeads     = 16
	seekStagger  = time.Second // before the next way is tried beside a silent one
)

// serveSeek answers a seek from the signposts, or passes it on. The answer comes
// back the same way, so nobody learns an address except of the home's holders.
func (r *Roster) serveSeek(req *http.Request, seek circle.Seek) ([]wan.Contact, error) {
	_, from := wan.Caller(req)
	if !r.seeks.Take(from.Addr(), 1) {
		return nil, wire.Unavailable.Errorf("this gateway is busy with other seeks")
	}
	defer r.seeks.Give(from.Addr(), 1)
	if seek.Hops < 0 || seek.Hops > maxHops || !seek.Warrant.Valid() {
		return nil, wire.Invalid.Errorf("the seek has come too far, or its warrant is forged")
	}
	holders, next := r.View().signposts.Route(r.cfg.Gateway.Key(), seek)
	if holders != nil {
		return holders, nil
	}
	seek.Hops++
	return r.seek(req.Context(), next[:min(len(next), seekWays)], seek)
}

// seek asks gateways in turn, without waiting long for one that is silent.
func (r *Roster) seek(ctx context.Context, ways []wan.Contact, seek circle.Seek) ([]wan.Contact, error) {
	ctx, cancel := context.WithTimeout(ctx, commandTimeout)
	defer cancel()
	type lead struct {
		holders []wan.Contact
		err     error
	}
	answers := make(chan lead, len(ways))
	for waiting := 0; waiting > 0 || len(ways) > 0; {
		var stagger <-chan time.Time
		if len(ways) > 0 {
			way := ways[0]
			ways = ways[1:]
			waiting++
			stagger = time.After(seekStagger)
			go func() {
				holders, err := circle.CallSeek.Do(ctx, r.cfg.Peer(way), seek)
				answers <- lead{holders[:min(len(holders), maxLeads)], err}
			}()
		}
		select {
		case <-stagger:
		case a := <-answers:
			waiting--
			if a.err == nil || errors.Is(a.err, wire.NotFound) {
				return a.holders, a.err
			}
		}
	}
	if cap(answers) == 0 {
		return nil, circle.ErrNoHome // nobody is closer
	}
	return nil, wire.Unavailable.Errorf("no gateway on the way to that home answers")
}
