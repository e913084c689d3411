package coordinator

import (
	"context"
	"maps"
	"slices"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/wan/circle"
)

// restore takes what a gateway knows better than the store. Signatures are all the
// authority that this needs, and after the loss of the store no caller is known.
func (c *Coordinator) restore(ctx context.Context, caller identity.Key, request circle.Restore) (wire.None, error) {
	if max(len(request.Records), len(request.Successions)) > circle.RestorePage {
		return wire.None{}, wire.TooLarge.Errorf("one call may restore %d records", circle.RestorePage)
	}
	// Whether a group counts may depend on its homes, which come before it.
	firstGroup := slices.IndexFunc(request.Records, func(s circle.Signed) bool {
		entry, _ := s.Read()
		return entry.Group != nil
	})
	firstGroup = max(firstGroup, 0)
	for _, part := range [][]circle.Signed{request.Records[:firstGroup], request.Records[firstGroup:]} {
		if err := c.restoreRecords(ctx, restorer{caller, request.Secret}, part); err != nil {
			return wire.None{}, err
		}
	}
	for _, s := range request.Successions {
		if err := c.succeed(ctx, s); err != nil {
			return wire.None{}, err
		}
	}
	return wire.None{}, nil
}

func (c *Coordinator) restoreRecords(ctx context.Context, caller restorer, records []circle.Signed) error {
	entries, err := c.newAmong(caller, records)
	if err != nil {
		return err
	}
	return c.commitEach(ctx, entries, func(e *edit, entry circle.Entry) {
		switch by := c.byGateway[caller.key]; {
		case !c.isNewsLocked(caller, entry):
		case entry.Term == c.cfg.Keys.Term:
			e.putEntry(entry)
		case by == nil || by.buckets.salvages.take(salvageLimit, c.period()):
			e.adopt(c.additiveOnlyLocked(entry.Record))
		}
	})
}

// newAmong returns the newest of each record that is news. It checks no other
// signature, so that old records cost little however often they are sent.
func (c *Coordinator) newAmong(caller restorer, records []circle.Signed) ([]circle.Entry, error) {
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

func (c *Coordinator) isNewsLocked(caller restorer, entry circle.Entry) bool {
	if c.trustLocked().Ended(entry.Record) {
		return c.maySalvageLocked(caller, entry.Record)
	}
	return entry.Supersedes(c.current(entry.Record).Record)
}

// succeed signs a claim or a recovery that was made while no coordinator answered.
func (c *Coordinator) succeed(ctx context.Context, s circle.Succession) error {
	successor := func() (*home, circle.Member, bool) {
		h := c.recordedHome(s.Home)
		if h == nil {
			return nil, circle.Member{}, false
		}
		if h.member().Warrant == nil && c.byHome[s.Warrant.Home] != nil {
			return nil, circle.Member{}, false // an unclaimed member may not take another's home
		}
		m := h.member().Succeeded(s.Warrant)
		return h, m, m != h.member()
	}
	c.mu.Lock()
	_, _, news := successor()
	c.mu.Unlock()
	if !news {
		return nil
	}
	if !s.Agreed() {
		return wire.Forbidden.Errorf("a succession lacks the signature of its home or of its gateway")
	}
	defer c.replan.Fire()
	return c.change(ctx, func(e *edit) error {
		// A succession over the limit is dropped in silence: an error would fail the
		// heartbeat of the member that only passed it on.
		h, m, news := successor()
		if news && h.buckets.recoveries.take(recoveryLimit, c.period()) {
			e.putSuccessor(m)
		}
		return nil
	})
}
