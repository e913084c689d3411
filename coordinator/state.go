package coordinator

import (
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan"
	"github.com/porch-backup/porch/wan/circle"
)

// state is the circle in memory.
type state struct {
	// started is when the coordinator was ready. It does not change after Open.
	started time.Time
	// replan fires when planning is due, and advanced when the revision has risen.
	replan, advanced wake.Signal
	// terms is the charter, for those who hold no lock.
	terms atomic.Pointer[circle.Charter]
	// accepted has the keys in byGateway that are not shut out, for those who hold no lock.
	accepted sync.Map

	// mu guards all below, and the homes.
	mu sync.Mutex
	// storeFault is why the store last refused a commit, or nil.
	storeFault error
	revision   Revision
	charter    circle.Entry
	policy     circle.Entry // has no policy until one is set
	homes      map[model.HomeID]*home
	groups     map[block.GroupID]circle.Entry

	byGateway map[identity.Key]*home
	byHome    map[identity.Key]*home
	lastID    model.HomeID
	recorded  int // homes whose records are known
	members   int // those that are not removed
	online    int
	outdated  bool // see Outdated
	small     int  // see SmallCircle
	ring      ring
	// edition rises with each change that concerns every home.
	edition uint64
}

// home is one member, with what its heartbeats have said.
type home struct {
	entry   circle.Entry // has no member until the record is known
	history history
	saved   history                // what the store has of it
	groups  map[block.GroupID]bool // those it owns, or holds or held a slot of

	report  *circle.Report // nil until the first heartbeat since the start
	arrived time.Time      // when that came
	heard   time.Time
	online  bool
	seen    bool // see isSeenLocked
	outlook circle.Outlook
	// tag rises with each change to its view, and news fires if that cannot wait.
	tag     uint64
	news    wake.Signal
	digests digests
	// owners are the homes whose blocks it is believed to have. See noteOwnersLocked.
	owners []model.HomeID
	// ownersCapped is set while its report names others too.
	ownersCapped bool
	buckets      homeBuckets
	instances    instances

	// via is the peer that hears its heartbeats, or nil if this coordinator does.
	via *peerSession
	// These describe the last update about it that was published to the peers.
	seq         uint64
	publishedAt time.Time
	reportSum   uint64
	reportSize  int32
}

func (h *home) member() circle.Member { return *h.entry.Member }

// serving reports whether a home's blocks can be reached. A gateway whose disk
// is away still beats, but is absent as a holder.
func (h *home) serving() bool { return h.online && h.report.Stock != nil }

// shutOut reports whether the home's gateway is no longer accepted.
func (h *home) shutOut() bool {
	return h.entry.Member.Standing == model.Removed || h.entry.Member.Revoked
}

func (s *state) init(small int) {
	s.started = time.Now()
	s.small = small
	s.homes = map[model.HomeID]*home{}
	s.groups = map[block.GroupID]circle.Entry{}
	s.byGateway = map[identity.Key]*home{}
	s.byHome = map[identity.Key]*home{}
}

// period is the time between two heartbeats.
func (s *state) period() time.Duration    { return s.terms.Load().Heartbeat }
func (s *state) goneAfter() time.Duration { return s.terms.Load().GoneAfter }

// isCoordinator reports whether the charter lists a key. It needs no lock.
func (s *state) isCoordinator(key identity.Key) bool {
	return slices.ContainsFunc(s.terms.Load().Coordinators, func(other wan.Contact) bool { return other.Key == key })
}

// large reports whether a home's view is only a part of the circle. Removed homes
// stay on record, so many of those make a circle large too.
func (s *state) large() bool { return s.members > s.small || s.recorded > s.small+maxDeparted }

// home returns a home's state, making it if a record has only just named it.
func (s *state) home(id model.HomeID) *home {
	h := s.homes[id]
	if h == nil {
		h = &home{groups: map[block.GroupID]bool{}, tag: uint64(time.Now().UnixNano())}
		s.homes[id] = h
		s.lastID = max(s.lastID, id)
	}
	return h
}

// recordedHome returns a home whose record is known, or nil.
func (s *state) recordedHome(id model.HomeID) *home {
	if h := s.homes[id]; h != nil && h.entry.Member != nil {
		return h
	}
	return nil
}

// known returns the homes whose records are known, in order.
func (s *state) known() (homes []*home) {
	for _, id := range slices.Sorted(maps.Keys(s.homes)) {
		if h := s.homes[id]; h.entry.Member != nil {
			homes = append(homes, h)
		}
	}
	return homes
}

// current returns the version of a record that the state has, if any.
func (s *state) current(r circle.Record) circle.Entry {
	switch {
	case r.Member != nil && s.homes[r.Member.ID] != nil:
		return s.homes[r.Member.ID].entry
	case r.Group != nil:
		return s.groups[r.Group.ID]
	case r.Charter != nil:
		return s.charter
	case r.Policy != nil:
		return s.policy
	}
	return circle.Entry{}
}

// apply takes in a record, and wakes the homes that it concerns.
func (s *state) apply(e circle.Entry) {
	switch {
	case e.Member != nil:
		s.applyMember(e)
	case e.Group != nil:
		s.applyGroup(e)
	case e.Policy != nil:
		s.policy = e
		s.announceToAll()
	default:
		s.charter = e
		s.terms.Store(e.Charter)
		s.announceToAll()
	}
}

// announceToAll notes a change for everyone. A large circle hears of it with its next
// heartbeats, and so not all at once.
func (s *state) announceToAll() {
	s.edition++
	if !s.large() {
		for _, h := range s.homes {
			h.news.Fire()
		}
	}
}

func (s *state) applyMember(e circle.Entry) {
	h := s.home(e.Member.ID)
	wasLarge := s.large()
	if old := h.entry.Member; old != nil {
		if s.byGateway[old.Gateway] == h {
			delete(s.byGateway, old.Gateway)
			defer s.updateAccepted(old.Gateway)
		}
		if old.Standing != model.Removed {
			s.members--
		}
	} else {
		s.recorded++
	}
	h.entry = e
	// A gateway that was recovered into another home leaves a removed record behind.
	removed := e.Member.Standing == model.Removed
	if !removed || s.byGateway[e.Member.Gateway] == nil {
		s.byGateway[e.Member.Gateway] = h
	}
	if key := e.Member.Home(); !key.IsZero() && (!removed || s.byHome[key] == nil) {
		s.byHome[key] = h
	}
	s.updateAccepted(e.Member.Gateway)
	if !removed {
		s.members++
	}
	if h.shutOut() {
		s.setOnline(h, false)
	}
	if s.large() != wasLarge {
		s.announceToAll()
	}
	s.announce(h)
}

func (s *state) updateAccepted(gateway identity.Key) {
	if h := s.byGateway[gateway]; h != nil && !h.shutOut() {
		s.accepted.Store(gateway, nil)
	} else {
		s.accepted.Delete(gateway)
	}
}

func (s *state) applyGroup(e circle.Entry) {
	id := e.Group.ID
	if old := s.groups[id].Group; old != nil {
		for _, home := range old.Homes() {
			delete(s.homes[home].groups, id)
			s.homes[home].wake()
		}
	}
	s.groups[id] = e
	for _, home := range (circle.Group{ID: id, Slots: e.Group.Was}).Homes() {
		s.home(home) // a closed group may be opened again
	}
	for _, home := range e.Group.Homes() {
		h := s.home(home)
		h.groups[id] = true
		h.wake()
	}
	if !s.large() {
		s.announce(s.homes[id.Owner()])
	}
}

// wake tells a home that its records have changed.
func (h *home) wake() {
	h.tag++
	h.digests.until = time.Time{}
	h.news.Fire()
}

// announce wakes a home and those whose view includes it.
func (s *state) announce(h *home) {
	h.wake()
	for id := range s.neighbours(h) {
		s.homes[id].wake()
	}
}

// announcePresence is announce for where and whether a home is.
func (s *state) announcePresence(h *home) {
	for id := range s.neighbours(h) {
		other := s.homes[id]
		other.tag++
		if !s.large() {
			other.news.Fire()
		}
	}
}

func (s *state) setOnline(h *home, online bool) {
	if h.online == online {
		return
	}
	h.online = online
	if online {
		s.online++
	} else {
		s.online--
	}
	s.announcePresence(h)
}
