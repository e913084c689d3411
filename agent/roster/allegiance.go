package roster

import (
	"time"

	"github.com/porch-backup/porch/agent/internal/election"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
)

// Each greeting says whose coordinator the speaker follows. That is how a successor becomes
// known, and what a gateway counts when it decides whether to follow one.

// allegiance is what a home's last greeting said.
type allegiance struct {
	heard       time.Time // zero if it has not greeted
	canFollow   bool
	term        identity.Warrant
	coordinated bool
}

// allegianceLife is how long a greeting stands for the present.
func (v *View) allegianceLife() time.Duration {
	return 2*remindEvery(v.Charter()) + v.presenceTimeout()
}

// isWith reports whether the home has lately said that a term's coordinator answers it.
func (a allegiance) isWith(term identity.Warrant, v *View) bool {
	return a.coordinated && a.term == term && time.Since(a.heard) < v.allegianceLife()
}

// isElsewhere is isWith for any other term than the view's.
func (a allegiance) isElsewhere(v *View) bool { return a.term != v.term() && a.isWith(a.term, v) }

func (r *Roster) allegianceOf(id model.HomeID) allegiance {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.peerLocked(id).allegiance
}

// addFollowing completes a greeting among friends. A home in another term cannot read
// this term's records, and gets the founder's, with the means to follow if it can.
func (r *Roster) addFollowing(v *View, to model.HomeID, g *circle.View) {
	theirs := r.allegianceOf(to)
	g.Following = &circle.Following{Term: v.term()}
	if theirs.term != v.term() {
		founders := v.foundersExcerpt(to, v.Me)
		g.Records = founders.Records
		g.Successions = founders.Successions
		if theirs.canFollow || theirs.heard.IsZero() {
			g.Following = v.news(to)
			g.Successions = append(v.shownTo(to).Successions, g.Successions...)
		}
	}
	g.Following.Coordinated = r.Standing().Coordinated
}

// considerOffer notes whom a speaker follows, and has the view do the same if the rules say so.
func (r *Roster) considerOffer(v *View, speaker model.HomeID, g circle.View) {
	said := allegiance{heard: time.Now()}
	if g.Following != nil {
		said = allegiance{said.heard, true, g.Following.Term, g.Following.Coordinated}
	}
	r.mu.Lock()
	r.peerLocked(speaker).allegiance = said
	r.mu.Unlock()
	offer, ok := v.offerIn(g, speaker)
	if !ok {
		return
	}
	offer.Followers = r.followersOf(v, said.term)
	if !r.position(v).Follows(offer) {
		if said.coordinated {
			r.watch.surveyDue.Store(true)
		}
		return
	}
	if err := v.switchTo(offer.Line, g, source{}); err != nil {
		r.cfg.Log.Debug().Err(err).Msg("cannot follow another coordinator yet")
	}
}

// offerIn returns the other coordinator that a greeting tells of, if it does so in full.
func (v *View) offerIn(g circle.View, speaker model.HomeID) (election.Offer, bool) {
	f := g.Following
	if f == nil || v.Charter().Host == 0 || f.Term == v.term() {
		return election.Offer{}, false
	}
	offer := election.Offer{Line: f.Mandates, Host: f.Mandates.Host(), Speaker: speaker}
	if len(f.Mandates) == 0 && v.founder != nil {
		offer.Host = v.founder.Charter().Host
	}
	return offer, f.Mandates.Linked(v.Circle) && f.Mandates.Term() == f.Term
}

func (r *Roster) followersOf(v *View, term identity.Warrant) (homes []model.HomeID) {
	for _, m := range v.Others() {
		if r.allegianceOf(m.ID).isWith(term, v) {
			homes = append(homes, m.ID)
		}
	}
	return homes
}

// position returns what the rules need to know of this gateway.
func (r *Roster) position(v *View) election.Position {
	p := election.Position{
		Electorate: v.electorate(), Line: v.line, Host: v.Charter().Host,
		Silence: r.silence(), Patience: election.PatienceOf(v.Charter()),
		Loyal: append(r.followersOf(v, v.term()), v.Me),
	}
	p.Insists = v.insists
	if offered := r.watch.offered.Load(); offered != nil {
		p.Offered = *offered
	}
	_, isNew := v.newcomers[v.Me]
	coordinated := r.Standing().Coordinated
	for _, m := range v.Others() {
		if isNew {
			p.AlsoEligible = append(p.AlsoEligible, m.ID)
		}
		if coordinated && r.Online(m.ID) && !r.isEstranged(v, m) {
			p.Loyal = append(p.Loyal, m.ID)
		}
	}
	return p
}

// electorate leaves out the newcomers. A home that is new itself counts those that the
// coordinator invited, or a circle could choose nobody in its first days.
func (v *View) electorate() election.Electorate {
	_, isNew := v.newcomers[v.Me]
	return election.ElectorateOf(v.Members(), v.Charter().Host, func(m circle.Member) bool {
		_, newcomer := v.newcomers[m.ID]
		founding := isNew && m.Branch == m.ID
		return newcomer && !founding && m.ID != v.Me
	})
}

// isEstranged reports whether a home is not with this gateway's coordinator, as far as is known.
func (r *Roster) isEstranged(v *View, m circle.Member) bool {
	theirs := r.allegianceOf(m.ID)
	neverFollowed := len(v.line) > 0 && !m.HasFollowed
	return neverFollowed || (theirs.term != v.term() && time.Since(theirs.heard) < v.allegianceLife())
}

// sees lists the homes that answer this one, but send its successor no heartbeats.
func (r *Roster) sees(v *View) (homes []model.HomeID) {
	if len(v.line) == 0 {
		return nil
	}
	for _, m := range v.Others() {
		if r.isEstranged(v, m) && r.answersLately(v, m.ID) {
			homes = append(homes, m.ID)
		}
	}
	return homes
}

func (r *Roster) answersLately(v *View, id model.HomeID) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	p := r.peerLocked(id)
	return p.failure == nil && time.Since(p.answered) < v.allegianceLife()
}

// Split lists the homes that do not share this one's coordinator.
type Split struct {
	// Outdated run 0.1.0, and cannot follow a successor.
	Outdated []model.HomeID
	// Elsewhere have lately said that another coordinator answers them.
	Elsewhere []model.HomeID
}

// Split reads memory only.
func (r *Roster) Split() (s Split) {
	v := r.View()
	if v.Charter().Host == 0 {
		return s
	}
	for _, m := range v.Others() {
		theirs := r.allegianceOf(m.ID)
		greetedAsOld := !theirs.heard.IsZero() && !theirs.canFollow
		if len(v.line) > 0 && greetedAsOld && !m.HasFollowed {
			s.Outdated = append(s.Outdated, m.ID)
		}
		if theirs.isElsewhere(v) {
			s.Elsewhere = append(s.Elsewhere, m.ID)
		}
	}
	return s
}
