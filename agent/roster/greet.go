package roster

import (
	"context"
	"net/http"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan"
	"github.com/porch-backup/porch/wan/circle"
	"github.com/porch-backup/porch/wan/peer"
)

// Route adds the calls that any member answers, with or without its disk.
func (r *Roster) Route(mux *http.ServeMux) {
	peer.CallGreet.Handle(mux, r.serveGreeting)
	Handle(mux, r, callSummary, r.serveSummary)
	Handle(mux, r, callPassOn, r.servePassOn)
	Handle(mux, r, callBallot, r.serveBallot)
	Handle(mux, r, callHandOver, r.serveHandOver)
	callDialIn.Handle(mux, r.serveDialIn)
	Handle(mux, r, callMembers, r.serveMembers)
	circle.CallFind.Handle(mux, r.serveFind)
	circle.CallSeek.Handle(mux, r.serveSeek)
	callInstance.Handle(mux, r.serveInstance)
}

// greeting is what another home should know.
func (r *Roster) greeting(to model.HomeID) circle.View {
	v := r.View().clone()
	report := r.cfg.Report()
	v.addrs[v.Me] = report.Addrs
	g := v.excerpt(to, v.Me)
	r.vouch(v, g.Presence)
	if v.Charter().Host != 0 {
		r.addFollowing(v, to, &g)
	}
	if report.Warrant != nil {
		g.Successions = append(g.Successions, circle.Accept(r.cfg.Gateway, v.Me, *report.Warrant))
	}
	return g
}

// hear takes in a greeting, and returns the home whose gateway gave it.
func (r *Roster) hear(from identity.Key, g circle.View) (speaker circle.Member, known bool) {
	// Only a member is listened to. Its records prove that by themselves.
	err := r.change(saveThrottled, func(v *View) error {
		v.absorb(g, source{})
		speaker, known = v.memberAt(from)
		if !known {
			return circle.ErrStranger
		}
		term := v.term()
		r.considerOffer(v, speaker.ID, g)
		if !r.Standing().Coordinated || v.term() != term {
			v.learnAddrs(g.Presence, speaker.ID, false)
		} else if i := slices.IndexFunc(g.Presence, func(p circle.Presence) bool { return p.Home == speaker.ID }); i >= 0 {
			v.learnAddrs(g.Presence[i:i+1], speaker.ID, false)
		}
		return nil
	})
	if err != nil && known {
		r.cfg.Log.Warn().Err(err).Msg("saving the circle's records")
	}
	return speaker, known
}

func (r *Roster) serveGreeting(req *http.Request, g circle.View) (circle.View, error) {
	key, _ := wan.Caller(req)
	if speaker, known := r.hear(key, g); known {
		r.noteCall(speaker.ID)
		return r.greeting(speaker.ID), nil
	}
	r.noteRevoked(key)
	// A gateway that was replaced gets the proof of it, and nothing else.
	v := r.View()
	if len(g.Successions) > 0 {
		w := g.Successions[len(g.Successions)-1].Warrant // a greeting ends with the speaker's
		if m, ok := v.memberOf(w.Home); ok && w.Gateway == key && circle.Outranks(*m.Warrant, w) && w.Valid() {
			return circle.View{Successions: []circle.Succession{{Home: m.ID, Warrant: *m.Warrant}}}, nil
		}
	}
	return circle.View{}, circle.ErrStranger
}

func (r *Roster) greet(ctx context.Context, id model.HomeID) error {
	ctx, cancel := context.WithTimeout(ctx, peer.Stall)
	defer cancel()
	m, _ := r.View().Member(id)
	answer, err := peer.CallGreet.Do(ctx, dialer{r, id, false}, r.greeting(id))
	if err != nil {
		return err
	}
	r.hear(m.Gateway, answer)
	if r.View().Replaced() {
		return circle.ErrReplaced
	}
	r.trustPresence(id, answer.Presence)
	return nil
}

// greetEach tells some of the homes in the view of this gateway.
func (r *Roster) greetEach(ctx context.Context, chosen func(circle.Member) bool) {
	var all errgroup.Group
	all.SetLimit(8)
	v := r.View()
	for _, m := range v.Members() {
		if m.ID != v.Me && chosen(m) {
			all.Go(func() error { return r.greet(ctx, m.ID) })
		}
	}
	_ = all.Wait() // each failure is noted with its home
}

// serveFind answers a new gateway that looks for its home.
func (r *Roster) serveFind(req *http.Request, w identity.Warrant) (circle.View, error) {
	if key, _ := wan.Caller(req); w.Gateway != key || !w.Valid() {
		return circle.View{}, wire.Forbidden.Errorf("the warrant is not this gateway's")
	}
	v := r.View().clone()
	m, ok := v.memberOf(w.Home)
	if !ok {
		return circle.View{}, circle.ErrNoHome
	}
	v.addrs[v.Me] = r.cfg.Report().Addrs
	answer := v.withMembers(v.shownTo(m.ID))
	if v.founder != nil {
		// A new gateway that runs 0.1.0 reads only the founder's records.
		answer.Records = nil
		if v.founder.records[circle.RecordID(m.ID)].Member != nil {
			founders := v.foundersView().shownTo(m.ID)
			answer.Records = founders.Records
			answer.Successions = append(founders.Successions, answer.Successions...)
		}
	}
	if v.Charter().Host != 0 {
		answer.Following = v.news(m.ID)
		answer.Following.Unmerged = v.unmergedRecords()
	}
	return answer, nil
}
