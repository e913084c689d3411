package coordinator

import (
	"context"
	"slices"

	"github.com/porch-backup/porch/internal/album"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
)

const (
	maxAudiences       = 1 << 16
	readersPerAudience = 16
	maxIntroduced      = 128
)

// routeAlbums adds the calls by which an album's readers and its holders, who are not in
// each other's views, find and trust each other.
func routeAlbums(r router) {
	readers := albumReaders{}
	handle(r, album.CallIntroduce, func(_ context.Context, caller identity.Key, pass album.Pass) ([]album.Contact, error) {
		return r.introduceReader(caller, pass, readers)
	})
	handle(r, album.CallVouch, r.vouchForReader)
}

// albumReaders has the homes that lately asked for each audience, the latest last. It is
// guarded by state.mu, and in memory only: readers ask again every few heartbeats.
type albumReaders map[identity.Key][]model.HomeID

// note adds a reader, and returns the others.
func (r albumReaders) note(audience identity.Key, reader model.HomeID) []model.HomeID {
	others := slices.DeleteFunc(r[audience], func(id model.HomeID) bool { return id == reader })
	others = others[max(0, len(others)-readersPerAudience+1):]
	delete(r, audience)
	for arbitrary := range r {
		if len(r) < maxAudiences {
			break
		}
		delete(r, arbitrary)
	}
	r[audience] = append(slices.Clone(others), reader)
	return others
}

// introduceReader names the homes that may have an audience's albums. It cannot tell
// whether the link is real; they can. It gives no other home's key, with which a caller
// could ask again and so map the fleet.
func (c *Coordinator) introduceReader(caller identity.Key, pass album.Pass, readers albumReaders) ([]album.Contact, error) {
	valid := pass.Valid()
	c.mu.Lock()
	defer c.mu.Unlock()
	reader, _, err := c.identifyLocked(caller, circle.Report{})
	if err != nil {
		return nil, err
	}
	if !valid || pass.Reader != reader.member().Home() {
		return nil, wire.Forbidden.Errorf("the pass is not this home's")
	}
	owner := c.byHome[pass.Owner]
	if owner == nil {
		return nil, nil
	}
	var holders []model.HomeID
	for id := range owner.groups {
		if id.Owner() == owner.member().ID {
			holders = append(holders, c.groups[id].Group.Homes()...)
		}
	}
	ids := slices.Concat(holders, readers.note(pass.Audience, reader.member().ID))
	slices.Sort(ids)
	contacts := []album.Contact{{Home: pass.Owner, Name: owner.member().Name}}
	if !owner.shutOut() {
		contacts[0].Gateway = owner.member().Gateway
		contacts[0].Addrs = owner.history.Addrs
	}
	for _, id := range slices.Compact(ids) {
		h := c.homes[id]
		present := h != nil && h.entry.Member != nil && h.online && !h.shutOut()
		if present && h != owner && len(contacts) < maxIntroduced {
			contacts = append(contacts, album.Contact{Gateway: h.member().Gateway, Addrs: h.history.Addrs, Holder: slices.Contains(holders, id)})
		}
	}
	return contacts, nil
}

// vouchForReader tells a member whether a gateway that it does not know is a member too.
func (c *Coordinator) vouchForReader(_ context.Context, caller, gateway identity.Key) (identity.Key, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if _, _, err := c.identifyLocked(caller, circle.Report{}); err != nil {
		return identity.Key{}, err
	}
	h := c.byGateway[gateway]
	if h == nil || h.shutOut() || h.member().Gateway != gateway {
		return identity.Key{}, nil
	}
	return h.member().Home(), nil
}
