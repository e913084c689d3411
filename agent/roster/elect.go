package roster

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/porch-backup/porch/agent/internal/election"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan"
	"github.com/porch-backup/porch/wan/circle"
)

// callBallot asks a member to vote for the caller.
const callBallot wire.Call[election.Request, ballotAnswer] = "/peer/v1/ballot"

type ballotAnswer struct {
	Answer election.Answer `cbor:"1,keyasint"`
	Ballot circle.Ballot   `cbor:"2,keyasint,omitzero"`
	// Rival is set if the voter could coordinate too.
	Rival *election.Candidate `cbor:"3,keyasint,omitempty"`
	// View has the voter's records, so that the successor starts from the newest of each.
	View circle.View `cbor:"4,keyasint,omitzero"`
}

// checkAble says why this gateway cannot coordinate, if it cannot.
func (r *Roster) checkAble(v *View) error {
	me, _ := v.Member(v.Me)
	switch {
	case v.Circle.IsZero():
		return errNoCircle
	case v.Charter().Host == 0:
		return errFleet
	case v.Replaced():
		return wire.Conflict.Errorf("%v", circle.ErrReplaced)
	case me.Standing != model.Member || v.Leaving:
		return wire.Conflict.Errorf("home %d is leaving the circle or has left it, so it cannot coordinate", v.Me)
	case !r.cfg.MayCoordinate:
		return wire.Conflict.Errorf("the gateway of home %d has the setting coordinator off", v.Me)
	case r.cfg.Report().Stock == nil:
		return wire.Conflict.Errorf("the gateway of home %d cannot coordinate while its disk is not ready", v.Me)
	}
	return nil
}

var errFleet = wire.Conflict.Errorf("this circle is run by an operator, whose coordinators no home can replace")

func (r *Roster) candidate(v *View) election.Candidate {
	nat := r.cfg.Report().NAT
	return election.Candidate{Home: v.Me, Dialable: nat == wan.NATNone || nat == wan.NATMapped}
}

func (r *Roster) serveBallot(_ context.Context, caller model.HomeID, request election.Request) (ballotAnswer, error) {
	v := r.View()
	p := request.Proposal
	if v.Charter().Host == 0 {
		return ballotAnswer{}, errFleet
	}
	if p.Circle != v.Circle || p.Host != caller || p.Gateway != v.contact(caller).Key {
		return ballotAnswer{}, wire.Forbidden.Errorf("a gateway may ask for votes only for itself")
	}
	answer := ballotAnswer{Answer: r.position(v).Vote(request)}
	if answer.Answer != election.Yes {
		return answer, nil
	}
	answer.Ballot = p.Vote(v.Me, r.cfg.Gateway)
	answer.View = v.whole()
	if r.checkAble(v) == nil {
		answer.Rival = new(r.candidate(v))
	}
	return answer, nil
}

// poll is one round of asking for votes.
type poll struct {
	mandate circle.Mandate
	answers map[model.HomeID]ballotAnswer
}

func (p poll) answered(a election.Answer) (homes []model.HomeID) {
	for id, answer := range p.answers {
		if answer.Answer == a {
			homes = append(homes, id)
		}
	}
	slices.Sort(homes)
	return homes
}

// canvass asks the homes that count for their votes.
func (r *Roster) canvass(ctx context.Context, v *View, asked bool) poll {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer time.AfterFunc(3*v.witnessTimeout(), cancel).Stop()
	proposal := v.propose(v.Me, circle.ByVote)
	p := poll{circle.Mandate{Proposal: proposal, Ballots: []circle.Ballot{proposal.Vote(v.Me, r.cfg.Gateway)}}, map[model.HomeID]ballotAnswer{}}
	electorate := v.electorate()
	var (
		all sync.WaitGroup
		mu  sync.Mutex
	)
	for _, voter := range electorate {
		// Unasked, this repeats for as long as there is no majority, so it spares the line.
		if voter.Home == v.Me || (!asked && !r.Online(voter.Home)) {
			continue
		}
		all.Go(func() {
			answer, err := Call(ctx, r, voter.Home, callBallot, election.Request{Proposal: proposal, Asked: asked})
			if err != nil {
				return
			}
			mu.Lock()
			defer mu.Unlock()
			p.answers[voter.Home] = answer
			if answer.Answer == election.Yes {
				p.mandate.Ballots = append(p.mandate.Ballots, circle.Ballot{Home: voter.Home, Signature: answer.Ballot.Signature})
			}
			if electorate.IsMajority(append(p.answered(election.Yes), v.Me)) {
				time.AfterFunc(searchGrace, cancel)
			}
		})
	}
	all.Wait()
	return p
}

var errNoMajority = wire.Conflict.Errorf("too few homes have voted")

// claimRole begins this gateway's term if a poll gives it a majority.
func (r *Roster) claimRole(p poll) error {
	return r.update(func(v *View) error {
		if v.term() != p.mandate.Proposal.Parent || r.silence() == 0 {
			return errOutdated
		}
		earlier := v.clone()
		for _, answer := range p.answers {
			v.absorb(answer.View, source{})
			v.learnAddrs(answer.View.Presence, 0, false)
		}
		v.noteNewcomers(earlier)
		if electorate := v.electorate(); !electorate.IsMajority(electorate.Signers(p.mandate)) {
			return errNoMajority
		}
		return v.begin(p.mandate, r.cfg.Gateway)
	})
}

// standUnasked asks for the role of a coordinator that has long been silent. It reports
// whether it gave way to a better candidate instead.
func (r *Roster) standUnasked(ctx context.Context, mayDefer bool) (deferred bool) {
	v := r.View()
	if r.checkAble(v) != nil || !r.MajorityIsOnline() {
		return false
	}
	p := r.canvass(ctx, v, false)
	if !v.electorate().IsMajority(append(p.answered(election.Yes), v.Me)) {
		return false
	}
	for id, answer := range p.answers {
		if answer.Rival == nil || !mayDefer {
			continue
		}
		if rival := (election.Candidate{Home: id, Dialable: answer.Rival.Dialable}); rival.Before(r.candidate(v)) {
			return true
		}
	}
	if err := r.claimRole(p); err != nil {
		r.cfg.Log.Debug().Err(err).Msg("standing for the coordinator's role")
	}
	return false
}

// MajorityIsOnline reports whether enough homes are there to choose a successor.
func (r *Roster) MajorityIsOnline() bool {
	v := r.View()
	homes := []model.HomeID{v.Me}
	for _, m := range v.Others() {
		theirs := r.allegianceOf(m.ID)
		cannotVote := !theirs.heard.IsZero() && !theirs.canFollow
		if r.Online(m.ID) && !cannotVote {
			homes = append(homes, m.ID)
		}
	}
	return v.electorate().IsMajority(homes)
}

// resumeRole takes the role from this home's old gateway, after a successor's home has recovered.
func (r *Roster) resumeRole() {
	mustResume := func(v *View) bool {
		return v.line.Host() == v.Me && v.Me != 0 && v.term().Gateway != v.gateway && !v.Replaced()
	}
	if !mustResume(r.View()) {
		return
	}
	err := r.update(func(v *View) error {
		if !mustResume(v) {
			return nil
		}
		p := v.propose(v.Me, circle.ByHandOver)
		return v.begin(circle.Mandate{Proposal: p, Ballots: []circle.Ballot{p.Vote(v.Me, r.cfg.Gateway)}}, r.cfg.Gateway)
	})
	if err != nil {
		r.cfg.Log.Warn().Err(err).Msg("taking the coordinator's role from this home's old gateway")
	}
}
