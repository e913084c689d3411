package roster

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/porch-backup/porch/agent/internal/election"
	"github.com/porch-backup/porch/internal/units"
	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
	"github.com/porch-backup/porch/wan/peer"
)

// takeOverWait is how long a person's command waits for a silence to become long enough.
const takeOverWait = 20 * time.Second

// TakeOver asks the members to make this home the coordinator now.
func (r *Roster) TakeOver(ctx context.Context) error {
	v := r.View()
	if err := r.checkAble(v); err != nil || r.coordinates(v) {
		return err
	}
	asked := election.PatienceOf(v.Charter()).Asked
	if r.awaitSilence(ctx, asked) < asked {
		return r.stillCoordinated(asked)
	}
	for end := time.Now().Add(takeOverWait); ; {
		p := r.canvass(ctx, r.View(), true)
		err := r.claimRole(p)
		mayYetVote := len(p.answered(election.TooSoon)) > 0 && time.Now().Before(end)
		switch {
		case err == nil || r.coordinates(r.View()):
			return r.awaitCoordinator(ctx)
		case errors.Is(err, errOutdated):
			return r.stillCoordinated(asked)
		case !errors.Is(err, errNoMajority):
			return err
		case !mayYetVote || !wake.Wait(ctx, time.Second):
			return explainLostVote(r.View(), p)
		}
	}
}

func (r *Roster) coordinates(v *View) bool {
	return v.Charter().Host == v.Me && (len(v.line) > 0 || r.Standing().Coordinated)
}

// awaitSilence returns the coordinator's silence once it has a length, unless the
// coordinator answers first or that would take long.
func (r *Roster) awaitSilence(ctx context.Context, length time.Duration) time.Duration {
	began := time.Now()
	for {
		r.mu.Lock()
		answered := r.heard.After(began)
		r.mu.Unlock()
		silence := r.silence()
		tooLong := length-silence > takeOverWait || time.Since(began) > 2*takeOverWait
		if answered || tooLong || silence >= length || !wake.Wait(ctx, 100*time.Millisecond) {
			return silence
		}
	}
}

func (r *Roster) stillCoordinated(patience time.Duration) error {
	return wire.Conflict.Errorf("home %d coordinates the circle, and has answered within the last %s; "+
		"it can pass the role on with `porchd hand-over`, and if it has gone since, try again after that time",
		r.View().Charter().Host, units.Duration(patience))
}

func explainLostVote(v *View, p poll) error {
	votes, of := v.electorate().Votes(append(p.answered(election.Yes), v.Me))
	reasons := []string{fmt.Sprintf("this home has %d of %d votes, and needs %d", votes, of, max(of/2+1, 2))}
	advice := "try again when more homes are on; if no majority is left, each remaining household can run `porchd take-over --alone`"
	for _, refusal := range []struct {
		answer election.Answer
		why    string
	}{
		{election.NotEligible, "this home is too new for"},
		{election.TooSoon, "the coordinator has only just fallen silent for"},
		{election.Behind, "a later coordinator is followed by"},
		{election.StillCoordinated, "the coordinator still answers"},
	} {
		if homes := p.answered(refusal.answer); len(homes) > 0 {
			reasons = append(reasons, "as "+refusal.why+" "+listHomes(homes))
		}
	}
	if len(p.answered(election.StillCoordinated)) > 0 {
		advice = "`porchd doctor` may show why this home cannot reach it"
	}
	return wire.Conflict.Errorf("%s; %s", strings.Join(reasons, ", "), advice)
}

func listHomes(homes []model.HomeID) string {
	var names []string
	for _, id := range homes {
		names = append(names, fmt.Sprint("home ", id))
	}
	return strings.Join(names, ", ")
}

// awaitCoordinator lets the command that a person runs next find the new coordinator at work.
// The role has moved in any case, so a time-out is no failure.
func (r *Roster) awaitCoordinator(ctx context.Context) error {
	for end := time.Now().Add(takeOverWait); !r.Standing().Coordinated && time.Now().Before(end); {
		if !wake.Wait(ctx, 50*time.Millisecond) {
			break
		}
	}
	return nil
}

// GoOnAlone gives this household a coordinator without a majority: that of another household
// which has done the same, or else its own gateway. With force it leaves one that answers.
func (r *Roster) GoOnAlone(ctx context.Context, force bool) error {
	v := r.View()
	if v.Circle.IsZero() || v.Charter().Host == 0 {
		return r.checkAble(v)
	}
	if r.coordinates(v) {
		return nil
	}
	asked := election.PatienceOf(v.Charter()).Asked
	if !force && r.awaitSilence(ctx, asked) == 0 {
		return r.stillCoordinated(asked)
	}
	r.greetAll(ctx)
	if r.View().term() != v.term() {
		return r.awaitCoordinator(ctx) // the others had chosen a successor
	}
	if loyal := r.followersOf(v, v.term()); len(loyal) > 0 && !force {
		return wire.Conflict.Errorf("the coordinator still answers %s; `porchd doctor` may show why this home cannot reach it, "+
			"and --force goes on regardless", listHomes(loyal))
	}
	// Whoever forces the matter has cause for distrust, and names the home to follow.
	for _, id := range r.Split().Elsewhere {
		if !force && v.electorate().Has(id) && r.Follow(ctx, id) == nil {
			return nil
		}
	}
	if err := r.checkAble(v); err != nil {
		return err
	}
	if !force && r.claimRole(r.canvass(ctx, v, true)) == nil {
		return r.awaitCoordinator(ctx)
	}
	err := r.update(func(now *View) error {
		if now.term() != v.term() {
			return nil
		}
		now.insists = force
		return now.begin(circle.Mandate{Proposal: now.propose(now.Me, circle.ByOwnWord)}, r.cfg.Gateway)
	})
	if err != nil {
		return err
	}
	return r.awaitCoordinator(ctx)
}

// Follow makes this gateway follow the coordinator of another home, on its household's word.
func (r *Roster) Follow(ctx context.Context, id model.HomeID) error {
	v := r.View()
	if err := v.checkOtherFriend(id); err != nil {
		return err
	}
	answer, err := Call(ctx, r, id, peer.CallGreet, r.greeting(id))
	if err != nil {
		return fmt.Errorf("home %d does not answer: %w", id, err)
	}
	if answer.Following == nil {
		return wire.Conflict.Errorf("home %d runs a Porch that knows only the circle's founder", id)
	}
	err = r.update(func(v *View) error {
		if answer.Following.Term == v.term() {
			return nil
		}
		offer, ok := v.offerIn(answer, id)
		if !ok {
			return errIncompleteTerm
		}
		v.insists = r.silence() == 0
		return v.switchTo(offer.Line, answer, source{})
	})
	if err != nil {
		return wire.Conflict.Errorf("cannot follow the coordinator of home %d: %v", id, err)
	}
	return r.awaitCoordinator(ctx)
}

// checkOtherFriend says why a number is not that of another home in a circle of friends.
func (v *View) checkOtherFriend(id model.HomeID) error {
	m, known := v.Member(id)
	switch {
	case v.Circle.IsZero():
		return errNoCircle
	case v.Charter().Host == 0:
		return errFleet
	case id == v.Me:
		return wire.Invalid.Errorf("%d is this home's own number; `porchd status` lists the others", id)
	case !known || m.Standing == model.Removed:
		return wire.NotFound.Errorf("the circle has no home number %d; `porchd status` lists them", id)
	}
	return nil
}
