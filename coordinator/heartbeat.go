package coordinator

import (
	"context"
	"hash/maphash"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
)

// What one report may make the coordinator remember.
const (
	maxAddrs   = 8
	maxText    = 255
	maxShelves = 1024
)

func isPlain(s string) bool { return len(s) <= maxText && !strings.ContainsFunc(s, unicode.IsControl) }

func checkReport(caller identity.Key, r circle.Report) error {
	texts := append([]string{r.Name, string(r.Location), r.Version, string(r.NAT)}, r.Addrs...)
	if len(r.Addrs) > maxAddrs || slices.ContainsFunc(texts, func(s string) bool { return !isPlain(s) }) {
		return wire.Invalid.Errorf("a report may have %d addresses, and %d bytes of plain text in a name", maxAddrs, maxText)
	}
	if s := r.Stock; s != nil && (s.Free < 0 || s.Asleep > 100 || max(len(s.Shelves), len(s.Uses), len(s.Barred)) > maxShelves) {
		return wire.Invalid.Errorf("the report's stock is out of range")
	}
	if r.Read.Homes < 0 || r.Read.Depot < 0 || max(r.Read.Homes, r.Read.Depot) > 1<<48 {
		return wire.Invalid.Errorf("the report's count of reads is out of range")
	}
	if r.Warrant != nil && r.Warrant.Gateway != caller {
		return wire.Forbidden.Errorf("the warrant is another gateway's")
	}
	return nil
}

// identifyLocked returns the home that a gateway speaks for, and the record
// that the home should have after its report.
func (c *Coordinator) identifyLocked(caller identity.Key, r circle.Report) (*home, circle.Member, error) {
	h := c.byGateway[caller]
	if w := r.Warrant; w != nil && c.byHome[w.Home] != nil {
		h = c.byHome[w.Home]
	}
	if h == nil {
		return nil, circle.Member{}, circle.ErrStranger
	}
	m := h.member()
	if w := r.Warrant; w != nil && (m.Warrant == nil || *m.Warrant != *w) {
		if !w.Valid() {
			return nil, m, wire.Forbidden.Errorf("the warrant is forged")
		}
		m = m.Succeeded(*w)
	}
	switch {
	case m.Gateway != caller:
		return h, m, circle.ErrReplaced
	case m.Revoked:
		return h, m, circle.ErrRevoked
	case m.Standing == model.Removed:
		return h, m, circle.ErrRemoved
	}
	m.Name, m.Location, m.Standing = r.Name, r.Location, model.Member
	if r.Leaving {
		m.Standing = model.Leaving
	}
	return h, m, nil
}

func sameMember(a, b circle.Member) bool {
	same := a.Generation() == b.Generation()
	a.Warrant, b.Warrant = nil, nil
	return same && a == b
}

// admit takes in a report. It writes to the store only if the report changes
// the home's record, so a steady heartbeat writes nothing.
func (c *Coordinator) admit(ctx context.Context, caller identity.Key, r circle.Report) (*home, error) {
	c.mu.Lock()
	h, m, err := c.identifyLocked(caller, r)
	steady := err == nil && sameMember(m, h.member())
	c.mu.Unlock()
	if err == nil && !steady {
		err = c.change(ctx, func(e *edit) (err error) {
			if h, m, err = c.identifyLocked(caller, r); err != nil {
				return err
			}
			// A gateway that joined by itself and was then used to recover a home.
			if earlier := c.byGateway[caller]; earlier != nil && earlier != h {
				left := earlier.member()
				left.Standing = model.Removed
				e.putMember(left)
			}
			e.putMember(m)
			return nil
		})
		c.replan.Fire()
	}
	if err != nil {
		return nil, err
	}
	encoded := wire.Encode(r)
	sum := maphash.Bytes(reportSeed, encoded)
	c.mu.Lock()
	defer c.mu.Unlock()
	if h.shutOut() {
		return h, nil // while this report waited for the lock
	}
	if h.via != nil || !h.online || sum != h.reportSum || time.Since(h.told) > retellBeats*c.period() {
		c.tellLocked(h)
	}
	c.hearLocked(h, r)
	h.via, h.reportSum, h.reportSize = nil, sum, int32(len(encoded))
	return h, nil
}

var reportSeed = maphash.MakeSeed()

// find answers a new gateway that shows a warrant of a home.
func (c *Coordinator) find(_ context.Context, caller identity.Key, w identity.Warrant) (circle.View, error) {
	if w.Gateway != caller || !w.Valid() {
		return circle.View{}, wire.Forbidden.Errorf("the warrant is not this gateway's")
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	h := c.byHome[w.Home]
	if h == nil {
		return circle.View{}, circle.ErrNoHome
	}
	return c.view(h), nil
}
