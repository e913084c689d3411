package roster

import (
	"context"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/wan/circle"
)

// Locate returns the generation with which this gateway would succeed the one
// that the probe's home has now.
func (r *Roster) Locate(ctx context.Context, t circle.Ticket, probe identity.Warrant) (uint32, error) {
	_, m, err := r.search(ctx, t, probe)
	if m.Gateway == r.cfg.Gateway.Key() {
		return m.Generation(), err
	}
	return m.Generation() + 1, err
}

// Succeed makes this gateway take the place of its home's old one. commit runs
// when the circle has been found, and must make the warrant durable.
func (r *Roster) Succeed(ctx context.Context, t circle.Ticket, w identity.Warrant, commit func() error) error {
	v, m, err := r.search(ctx, t, w)
	if err != nil {
		return err
	}
	if m.Succeeded(w).Gateway != r.cfg.Gateway.Key() {
		return wire.Conflict.Errorf("the home was recovered to another gateway just now; run the command again to take its place")
	}
	if mine := r.View(); mine.Circle == t.Circle && mine.Charter().Host == mine.Me && mine.Me != m.ID {
		return wire.Conflict.Errorf("this gateway coordinates the circle, and cannot become another home's; recover to a new one")
	}
	if len(v.line) == 0 && v.Root() == w.Home && v.Charter().Host != m.ID {
		return wire.Conflict.Errorf("the answers about this home contradict each other; ask a home of the circle for a fresh ticket, from `porchd invite`")
	}
	found := v.whole()
	found.Following = v.news(v.Me)
	found.Following.Unmerged = v.unmergedRecords()
	if v.founder != nil {
		founders := v.founder.whole()
		found.Records = founders.Records
		found.Successions = append(founders.Successions, found.Successions...)
	}
	found.Successions = append(found.Successions, circle.Accept(r.cfg.Gateway, m.ID, w))
	if err := r.enter(t, found, source{recovering: w.Home}); err != nil {
		return err
	}
	if err := commit(); err != nil {
		return err
	}
	r.resumeRole()
	// The old gateway may be a stolen one, so the holders hear of this at once.
	quick, cancel := context.WithTimeout(ctx, 2*searchGrace)
	defer cancel()
	r.greetEach(quick, func(circle.Member) bool { return true })
	return nil
}
