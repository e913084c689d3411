package coordinator

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
)

// state is the circle in memory.
type state struct {
	charter     circle.Entry
	homes       map[model.HomeID]*home
	groups      map[block.GroupID]circle.Entry
	invitations map[string]invitation // by their keys in the store
	liveness    model.Liveness

	byGateway map[identity.Key]*home
	byHome    map[identity.Key]*home
	lastID    model.HomeID
	members   int // homes that are not removed
	online    int
}

// home is one member, with what its heartbeats have said.
type home struct {
	entry   circle.Entry // has no member until the record is known
	history history
	saved   history                // what the store has of it
	groups  map[block.GroupID]bool // those it owns, or holds or held a slot of

	report  *circle.Report // nil until the first heartbeat since the start
	heard   time.Time
	online  bool
	outlook circle.Outlook
	tag     uint64
	news    wake.Signal
}

func (h *home) member() circle.Member { return *h.entry.Member }

func newState() state {
	return state{
		homes: map[model.HomeID]*home{}, groups: map[block.GroupID]circle.Entry{}, invitations: map[string]invitation{},
		byGateway: map[identity.Key]*home{}, byHome: map[identity.Key]*home{},
	}
}

// The kinds of value in the store, each the start of its keys.
const (
	recordKey     = "record/"
	historyKey    = "history/"
	invitationKey = "invitation/"
	livenessKey   = "liveness"
)

const storeVersion = 1

func write[T any](key string, value T) Write {
	return Write{key, wire.Frame(storeVersion, wire.Encode(value))}
}

func numbered(prefix string, id uint64) string { return fmt.Sprintf("%s%016x", prefix, id) }

// load takes one value from the store.
func (c *Coordinator) load(key string, frame []byte) error {
	body, err := wire.Unframe(storeVersion, frame)
	switch {
	case err != nil:
	case strings.HasPrefix(key, recordKey):
		var (
			signed circle.Signed
			entry  circle.Entry
		)
		if signed, err = wire.Decode[circle.Signed](body); err == nil {
			if entry, err = signed.Open(c.cfg.Circle.Key()); err == nil {
				c.apply(entry)
			}
		}
	case strings.HasPrefix(key, historyKey):
		var id uint64
		if id, err = strconv.ParseUint(key[len(historyKey):], 16, 32); err == nil {
			h := c.home(model.HomeID(id))
			h.history, err = wire.Decode[history](body)
			h.saved = h.history
		}
	case strings.HasPrefix(key, invitationKey):
		c.invitations[key], err = wire.Decode[invitation](body)
	case key == livenessKey:
		c.liveness, err = wire.Decode[model.Liveness](body)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", key, err)
	}
	return nil
}

// home returns a home's state, making it if a record has only just named it.
func (s *state) home(id model.HomeID) *home {
	h := s.homes[id]
	if h == nil {
		h = &home{groups: map[block.GroupID]bool{}, tag: uint64(time.Now().UnixNano())}
		s.homes[id], s.lastID = h, max(s.lastID, id)
	}
	return h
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
	default:
		s.charter = e
		for _, h := range s.homes {
			h.news.Fire()
		}
	}
}

func (s *state) applyMember(e circle.Entry) {
	h := s.home(e.Member.ID)
	if old := h.entry.Member; old != nil {
		if s.byGateway[old.Gateway] == h {
			delete(s.byGateway, old.Gateway)
		}
		if old.Standing != model.Removed {
			s.members--
		}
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
	if removed {
		s.setOnline(h, false)
	} else {
		s.members++
	}
	s.announce(h)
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
	for _, home := range e.Group.Homes() {
		h := s.home(home)
		h.groups[id] = true
		h.wake()
	}
	if s.members <= smallCircle {
		s.announce(s.homes[id.Owner()])
	}
}

func (h *home) wake() {
	h.tag++
	h.news.Fire()
}

// announce wakes a home and those whose view includes it.
func (s *state) announce(h *home) {
	h.wake()
	for id := range s.neighbours(h) {
		s.homes[id].wake()
	}
}

func (s *state) setOnline(h *home, online bool) {
	if h.online == online {
		return
	}
	if h.online = online; online {
		s.online++
	} else {
		s.online--
	}
	s.announce(h)
}
