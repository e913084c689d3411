package coordinator

import (
	"context"
	"maps"
	"slices"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
)

// restore takes what a gateway knows better than the store. Signatures are all the
// authority that this needs, and after the loss of the store no caller is known.
func (c *Coordinator) restore(ctx context.Context, caller identity.Key, request circle.Restore) (wire.None, error) {
	if max(len(request.Records), len(request.Successions)) > circle.RestorePage {
		return wire.None{}, wire.TooLarge.Errorf("one call may restore %d records", circle.RestorePage)
	}
	entries, err := c.newAmong(caller, request.Records)
	if err != nil {
		return wire.None{}, err
	}
	err = c.takeEach(ctx, entries, func(e *edit, entry circle.Entry) {
		if !c.isNewsLocked(caller, entry) {
			return
		} else if entry.Term == c.cfg.Keys.Term {
			e.putEntry(entry)
		} else if c.byGateway[caller].share.groups.take(newGroups, c.period()) {
			e.adopt(entry.Record)
		}
	})
	for _, s := range request.Successions {
		if err == nil {
			err = c.succeed(ctx, s)
		}
	}
	return wire.None{}, err
}

// newAmong returns the newest of each record that is news. It checks no other
// signature, so that old records cost little however often they are sent.
func (c *Coordinator) newAmong(caller identity.Key, records []circle.Signed) ([]circle.Entry, error) {
	newest := map[circle.RecordID]circle.Entry{}
	c.mu.Lock()
	trust := c.trustLocked()
	c.mu.Unlock()
	for _, signed := range records {
		entry, err := signed.Read()
		c.mu.Lock()
		news := err == nil && c.isNewsLocked(caller, entry)
		c.mu.Unlock()
		if news {
			_, err = trust.Open(signed)
		}
		switch {
		case err != nil:
			return nil, wire.Invalid.Errorf("%v", err)
		case !news:
		case circle.Outranks(entry.Term, trust.Term):
			return nil, errOldKey
		case entry.Supersedes(newest[entry.ID()].Record):
			trust.Learn(entry)
			newest[entry.ID()] = entry
		}
	}
	return slices.Collect(maps.Values(newest)), nil
}

// isNewsLocked takes nothing of an earlier term, whose key may be a thief's, with one
// exception. A recovered host knows only what the homes that it reached knew, so an
// owner may bring its own group, if all the holders are members.
func (c *Coordinator) isNewsLocked(caller identity.Key, entry circle.Entry) bool {
	mine := c.current(entry.Record)
	if !c.trustLocked().Ended(entry.Record) {
		return entry.Supersedes(mine.Record)
	}
	g, owner := entry.Group, c.byGateway[caller]
	if c.cfg.Host.IsZero() || g == nil || owner == nil || owner.shutOut() || g.ID.Owner() != owner.member().ID || min(entry.Version, 1<<48) <= mine.Version {
		return false
	}
	open, next := c.owned(owner)
	named := slices.Concat(g.Homes(), circle.Group{ID: g.ID, Slots: g.Was}.Homes())
	return len(open) < maxGroups && g.ID.Serial() < next+maxGroups && len(entry.Signed.Body) <= maxRecord &&
		!slices.ContainsFunc(named, func(id model.HomeID) bool { return c.homes[id] == nil || c.homes[id].entry.Member == nil })
}

// succeed signs a claim or a recovery that was made while no coordinator answered.
func (c *Coordinator) succeed(ctx context.Context, s circle.Succession) error {
	successor := func() (*home, circle.Member, bool) {
		h := c.homes[s.Home]
		if h == nil || h.entry.Member == nil || h.member().Warrant == nil && c.byHome[s.Warrant.Home] != nil {
			return nil, circle.Member{}, false
		}
		m := h.member().Succeeded(s.Warrant)
		return h, m, m != h.member()
	}
	c.mu.Lock()
	_, _, news := successor()
	c.mu.Unlock()
	if !news {
		return nil
	} else if !s.Agreed() {
		return wire.Forbidden.Errorf("a succession lacks the signature of its home or of its gateway")
	}
	defer c.replan.Fire()
	return c.change(ctx, func(e *edit) error {
		// A home that is recovered without end must not fail the heartbeats of those who tell.
		if h, m, news := successor(); news && h.share.recoveries.take(recoveries, c.period()) {
			e.putSuccessor(m)
		}
		return nil
	})
}
