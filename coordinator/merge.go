package coordinator

import (
	"context"
	"slices"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
)

// While a circle was split, two coordinators may have changed its records. A gateway that
// comes over from the other one brings what this one lacks, since that may be the only way
// to some blocks. It may also be lying, so what it brings can only add: a home comes in as
// removed, a holder as a former one, and a group as one that takes no new archives.

const (
	// maxFormer bounds the former holders that merging gives one slot.
	maxFormer = 8
	// maxSalvaged bounds the homes that are on record only because they were brought.
	maxSalvaged = 32
)

// merge answers circle.CallMerge.
func (c *Coordinator) merge(ctx context.Context, caller identity.Key, records []circle.Signed) (results []circle.Signed, err error) {
	if !c.cfg.hosted() {
		return nil, wire.Forbidden.Errorf("a fleet has only one history")
	}
	if len(records) > circle.RestorePage {
		return nil, wire.TooLarge.Errorf("one call may merge %d records", circle.RestorePage)
	}
	defer c.replan.Fire()
	// One commit each, as a group depends on the homes before it, or on its own other history.
	for _, signed := range records {
		entry, err := signed.Read()
		if err != nil {
			return nil, wire.Invalid.Errorf("%v", err)
		}
		verified := c.wasSignedEarlier(entry)
		var merged bool
		err = c.change(ctx, func(e *edit) error {
			by := c.byGateway[caller]
			if by == nil || by.shutOut() {
				return circle.ErrStranger
			}
			merged = e.merge(by, entry.Record, verified)
			return nil
		})
		if err != nil {
			return nil, err
		}
		var result circle.Signed
		if merged {
			c.mu.Lock()
			result = c.current(entry.Record).Signed
			c.mu.Unlock()
		}
		results = append(results, result)
	}
	return results, nil
}

// wasSignedEarlier reports whether a record is by one of the coordinators before this one.
func (c *Coordinator) wasSignedEarlier(entry circle.Entry) bool {
	c.mu.Lock()
	trust := c.trustLocked()
	c.mu.Unlock()
	if c.cfg.Mandates.Passed(entry.Term) {
		trust.Term = entry.Term
	}
	_, err := trust.Open(entry.Signed)
	return err == nil
}

// merge reports whether the circle now has all that it needs of a record.
func (e *edit) merge(by *home, r circle.Record, verified bool) bool {
	c := e.c
	known := c.current(r)
	switch {
	case r.Member != nil && known.Member != nil:
		return true
	case r.Group != nil && known.Group != nil && known.Group.Covers(*r.Group):
		return true
	case r.Member != nil && c.mayMergeMember(*r.Member):
		r = c.additiveOnlyLocked(r)
	case r.Group != nil && c.mayMergeGroup(by, *r.Group, verified):
		r = circle.Record{Group: new(mergedGroup(known.Group, *r.Group))}
	default:
		return false
	}
	if !by.buckets.salvages.take(salvageLimit, c.period()) {
		return false
	}
	e.put(r)
	return true
}

// mayMergeMember needs no signature, and so must bound what it adds to everybody's view.
func (s *state) mayMergeMember(m circle.Member) bool {
	salvaged := slices.DeleteFunc(s.known(), func(h *home) bool { return !h.member().Salvaged })
	return len(salvaged) < maxSalvaged && isPlain(m.Name) && isPlain(string(m.Location)) && s.maySalvageMember(m)
}

// mayMergeGroup takes an owner's word for its own groups. Another home needs the record
// to be verified, and to be in the group itself.
func (s *state) mayMergeGroup(by *home, g circle.Group, verified bool) bool {
	caller := by.member()
	known := s.groups[g.ID].Group
	vouchedFor := verified && g.Includes(caller.ID)
	if known != nil {
		vouchedFor = vouchedFor && known.Includes(caller.ID)
	}
	if !vouchedFor && caller.ID != g.ID.Owner() {
		return false
	}
	namesUnknownHome := slices.ContainsFunc(g.Homes(), func(id model.HomeID) bool { return s.recordedHome(id) == nil })
	crowded := slices.ContainsFunc(mergedGroup(known, g).Slots, func(slot circle.Slot) bool { return len(slot.Former) > maxFormer })
	if g.Closed() || namesUnknownHome || crowded {
		return false
	}
	open, _ := s.owned(s.homes[g.ID.Owner()])
	leavesNumbers := g.ID.Serial() < 1<<31
	return known != nil || (len(open) < maxGroups && leavesNumbers)
}

func mergedGroup(known *circle.Group, other circle.Group) circle.Group {
	if known != nil {
		merged := known.Merged(other)
		merged.Merges++
		return merged
	}
	return circle.Group{ID: other.ID, K: other.K, Slots: other.Slots, Moving: other.Moving, Merges: 1}
}
