package disperse

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/porch-backup/porch/agent/internal/catalog"
	"github.com/porch-backup/porch/agent/internal/protection"
	"github.com/porch-backup/porch/agent/internal/spares"
	"github.com/porch-backup/porch/agent/roster"
	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
)

// maxFound bounds the shelves of one home that wait to be listed.
const maxFound = spares.MaxShelves

// survey is what the members have said of extra shelves that neither the catalogue nor the
// group's record knows. Its mutex is a leaf.
type survey struct {
	changed *wake.Signal

	mu      sync.Mutex
	members map[model.HomeID]surveyed
	// found has the shelves that are yet to be listed.
	found map[buffer.ExtraShelf]bool
}

// surveyed is how far one member has been asked.
type surveyed struct {
	asking   bool
	triedAt  time.Time
	answered bool
}

func newSurvey(changed *wake.Signal) *survey {
	return &survey{changed: changed, members: map[model.HomeID]surveyed{}, found: map[buffer.ExtraShelf]bool{}}
}

// addFound takes a home's word that it has an extra shelf, but for one slot of a group only,
// as no spare is given more. One liar could otherwise pass for k homes.
func (d *Disperser) addFound(shelf buffer.ExtraShelf) {
	_, found := d.survey.snapshot()
	known := slices.AppendSeq(slices.Collect(maps.Keys(found)), maps.Keys(d.Buffer.ExtraShelves()))
	if !hasOtherSlot(known, shelf) {
		d.survey.add(shelf)
	}
}

func hasOtherSlot(known []buffer.ExtraShelf, shelf buffer.ExtraShelf) bool {
	return slices.ContainsFunc(known, func(other buffer.ExtraShelf) bool {
		return other.Home == shelf.Home && other.Shelf.Group == shelf.Shelf.Group && other != shelf
	})
}

// add notes a shelf that should be listed.
func (s *survey) add(shelf buffer.ExtraShelf) {
	s.mu.Lock()
	defer s.mu.Unlock()
	waiting := 0
	for other := range s.found {
		if other.Home == shelf.Home {
			waiting++
		}
	}
	if waiting < maxFound && !s.found[shelf] {
		s.found[shelf] = true
		s.changed.Fire()
	}
}

func (s *survey) remove(shelf buffer.ExtraShelf) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.found, shelf)
}

func (s *survey) snapshot() (map[model.HomeID]surveyed, map[buffer.ExtraShelf]bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return maps.Clone(s.members), maps.Clone(s.found)
}

// begin reports whether a member should be asked now, and if so counts it as being asked.
func (s *survey) begin(home model.HomeID, pause time.Duration) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	m := s.members[home]
	if m.asking || m.answered || time.Since(m.triedAt) < pause {
		return false
	}
	m.asking = true
	s.members[home] = m
	return true
}

func (s *survey) end(home model.HomeID, answered bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.members[home] = surveyed{triedAt: time.Now(), answered: answered}
	s.changed.Fire()
}

// surveyMembers asks every member for spare blocks while the catalogue is being rebuilt. One
// that does not answer is asked again, and sooner if it seems to be there.
func (d *Disperser) surveyMembers(ctx context.Context) {
	var calls errgroup.Group
	defer func() { _ = calls.Wait() }() // they return nothing
	calls.SetLimit(2 * maxUploads)
	for {
		changes := []<-chan struct{}{d.Roster.Changed(), d.Home.Changed(), d.Catalog.Changed(), d.survey.changed.Next()}
		view := d.Roster.View()
		for _, home := range d.Catalog.MembersToSurvey(view) {
			pause := protection.PollBeats * view.Heartbeat()
			if d.Roster.Online(home) {
				pause = min(view.Heartbeat(), protection.Patience(view.Heartbeat()))
			}
			if d.survey.begin(home, pause) {
				calls.Go(func() error {
					d.survey.end(home, d.surveyOne(ctx, view, home) == nil)
					return nil
				})
			}
		}
		if !wake.Wait(ctx, view.Heartbeat(), changes...) {
			return
		}
	}
}

// surveyOne asks a member for its spare blocks and, since the ticket may have led only to
// homes of 0.1.0, for the members that it knows.
func (d *Disperser) surveyOne(ctx context.Context, view *roster.View, home model.HomeID) error {
	shelves, err := spares.Shelves(ctx, d.Roster, home, view.Me)
	if errors.Is(err, wire.Unsupported) {
		return nil
	}
	for _, shelf := range shelves {
		d.addFound(buffer.ExtraShelf{Shelf: shelf, Home: home})
	}
	if err == nil && !d.Roster.Standing().Coordinated {
		_, err = d.Roster.AskMembers(ctx, home)
	}
	return err
}

// reviewSurvey returns the found shelves that still need a worker, and tells the catalog how
// far each member has come. A member has listed once all its shelves have.
func (d *Disperser) reviewSurvey(view *roster.View) (unlisted []buffer.ExtraShelf) {
	members, found := d.survey.snapshot()
	states := map[model.HomeID]catalog.SlotState{}
	for home, m := range members {
		states[home] = catalog.SlotState{Holder: home, Tried: !m.triedAt.IsZero(), Listed: m.answered}
	}
	for shelf := range found {
		if !d.mayFollow(view, shelf) {
			continue // its group may yet become known
		}
		worker := d.extraState(shelf)
		if worker.loaded && worker.record.Listed {
			d.survey.remove(shelf)
			continue
		}
		unlisted = append(unlisted, shelf)
		state := states[shelf.Home]
		state.Tried = state.Tried && worker.tried
		state.Listed = false
		states[shelf.Home] = state
	}
	for home, state := range states {
		d.Catalog.NoteMember(home, state)
	}
	return unlisted
}
