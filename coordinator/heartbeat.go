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

func isPlain(s string) bool { return len(s) <= maxText && !strings.ContainsFunc(s, unicode.IsControl) }

// boundStock keeps a home's figures from spoiling the circle's sums. It refuses
// nothing, since others decide how many shelves and blocks a home has.
func boundStock(s circle.Stock) *circle.Stock {
	s.Shelves = slices.Clone(s.Shelves)
	s.Free = min(max(s.Free, 0), maxBytes)
	s.Asleep = min(s.Asleep, 100)
	bytesLeft := int64(maxBytes)
	missingLeft := maxBlocks
	for i := range s.Shelves {
		shelf := &s.Shelves[i]
		shelf.Blocks = min(max(shelf.Blocks, 0), maxBlocks)
		shelf.Bytes = min(max(shelf.Bytes, 0), bytesLeft)
		shelf.Missing = min(max(shelf.Missing, 0), missingLeft)
		// An empty shelf may close its group, so a full one never rounds down to that.
		bytesLeft = max(bytesLeft-shelf.Bytes, 1)
		missingLeft -= shelf.Missing
	}
	return &s
}

// checkReport refuses a report that no gateway would make, and bounds its stock.
func checkReport(caller identity.Key, r *circle.Report) error {
	texts := append([]string{r.Name, string(r.Location), r.Version, string(r.NAT)}, r.Addrs...)
	if len(r.Addrs) > maxAddrs || slices.ContainsFunc(texts, func(s string) bool { return !isPlain(s) }) {
		return wire.Invalid.Errorf("a report may have %d addresses, and %d bytes of plain text in a name", maxAddrs, maxText)
	}
	r.Sees = r.Sees[:min(len(r.Sees), SmallCircle)]
	if r.Stock != nil {
		r.Stock = boundStock(*r.Stock)
	}
	if min(r.Read.Homes, r.Read.Depot) < 0 || max(r.Read.Homes, r.Read.Depot) > 1<<56 {
		return wire.Invalid.Errorf("the report's count of reads is out of range")
	}
	if r.Warrant != nil && r.Warrant.Gateway != caller {
		return wire.Forbidden.Errorf("the warrant is another gateway's")
	}
	return nil
}

// identifyLocked returns the home that a gateway speaks for, and the record
// that the home should have after its report.
func (s *state) identifyLocked(caller identity.Key, r circle.Report) (*home, circle.Member, error) {
	h := s.byGateway[caller]
	if w := r.Warrant; w != nil && s.byHome[w.Home] != nil {
		h = s.byHome[w.Home]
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
	m.Name = r.Name
	m.Location = r.Location
	m.Standing = model.Member
	if r.Leaving {
		m.Standing = model.Leaving
	}
	return h, m, nil
}

// isSteadyLocked reports whether a home's record is to stay as it is. Each change is
// written to the store and to its neighbours' flash, so changes are rate-limited.
// Recoveries have a limit of their own, which a stolen gateway cannot use up.
func (s *state) isSteadyLocked(h *home, m circle.Member) (bool, error) {
	was := h.member()
	if m.Gateway != was.Gateway || m.Generation() != was.Generation() {
		if !h.buckets.recoveries.take(recoveryLimit, s.period()) {
			return true, wire.Unavailable.Errorf("this home has been recovered too often just now; the circle accepts its new gateway shortly")
		}
		return false, nil
	}
	m.Warrant = was.Warrant
	return m == was || !h.buckets.edits.take(editLimit, s.period()), nil
}

// putSuccessor stores a member whose gateway may be a new one. If that had joined by
// itself, and was then used to recover the home, its own record ends.
func (e *edit) putSuccessor(m circle.Member) {
	if earlier := e.c.byGateway[m.Gateway]; earlier != nil && earlier.member().ID != m.ID {
		left := earlier.member()
		left.Standing = model.Removed
		e.putMember(left)
	}
	e.putMember(m)
}

// admit takes in a report. It writes to the store only if the report changes
// the home's record, so a steady heartbeat writes nothing.
func (c *Coordinator) admit(ctx context.Context, caller identity.Key, r circle.Report) (*home, error) {
	c.mu.Lock()
	h, m, err := c.identifyLocked(caller, r)
	steady := true
	if err == nil {
		steady, err = c.isSteadyLocked(h, c.noteFollows(m))
	}
	c.mu.Unlock()
	if err == nil && !steady {
		err = c.change(ctx, func(e *edit) (err error) {
			if h, m, err = c.identifyLocked(caller, r); err == nil {
				e.putSuccessor(c.noteFollows(m))
			}
			return err
		})
		c.replan.Fire()
	}
	if err != nil {
		return nil, err
	}
	encoded := wire.Encode(r)
	sum := maphash.Bytes(hashSeed, encoded)
	c.mu.Lock()
	defer c.mu.Unlock()
	if h.shutOut() {
		return h, nil // it was shut out while this report waited for the lock
	}
	changed := h.via != nil || !h.online || sum != h.reportSum
	if changed || time.Since(h.publishedAt) > republishBeats*c.period() {
		c.cluster.publishLocked(h)
	}
	c.presence.hearLocked(h, r)
	h.via = nil
	h.reportSum = sum
	h.reportSize = int32(len(encoded))
	return h, nil
}

var hashSeed = maphash.MakeSeed()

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
