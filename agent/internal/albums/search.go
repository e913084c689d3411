package albums

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/porch-backup/porch/internal/album"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan"
)

const (
	// askTime bounds one question to one home, dialling included.
	askTime = 20 * time.Second
	// maxAsking bounds the homes that one search or survey asks at once.
	maxAsking        = 32
	maxIntroductions = 256
	// untilAllAnswer is the patience for answers that are not enough yet.
	untilAllAnswer = time.Duration(-1)
)

// source is another gateway, or this one, that may have some of an album.
type source struct {
	// id is 0 for a home that is not in this gateway's view.
	id            model.HomeID
	home, gateway identity.Key
	addrs         []string
	// holder is the coordinator's word that it is in one of the owner's groups.
	holder bool
}

func (s *Service) dial(to source) http.RoundTripper {
	if to.id != 0 && to.gateway != s.Gateway.Key() {
		return s.Roster.Dial(to.id)
	}
	return s.Line.Peer(wan.Contact{Key: to.gateway, Addrs: to.addrs})
}

// candidates is who may have an audience's albums: all homes in the view, and in a
// fleet those that the coordinator names.
type candidates struct {
	sources []source
	// sender is the owner's name, if it is known to be or to have been in the circle.
	sender     string
	ownerKnown bool
	// unsure is set if a coordinator might have named more.
	unsure bool
}

func (s *Service) candidatesFor(ctx context.Context, pass album.Pass) (c candidates) {
	v := s.Roster.View()
	for _, m := range v.Members() {
		if m.Home() == pass.Owner {
			c.sender = m.Name
			c.ownerKnown = true
		}
		if m.Standing != model.Removed && !m.Revoked {
			c.sources = append(c.sources, source{id: m.ID, home: m.Home(), gateway: m.Gateway})
		}
	}
	if s.inFleet() {
		contacts, answered := s.introductions(ctx, pass)
		c.unsure = !answered
		for _, contact := range contacts {
			c.add(pass, contact)
		}
	}
	// Those that are off come last, since each costs a time-out.
	var online, offline []source
	for _, src := range c.sources {
		if src.id == 0 || src.id == v.Me || s.Roster.Online(src.id) {
			online = append(online, src)
		} else {
			offline = append(offline, src)
		}
	}
	c.sources = append(online, offline...)
	return c
}

func (c *candidates) add(pass album.Pass, contact album.Contact) {
	if contact.Home == pass.Owner {
		c.sender = contact.Name
		c.ownerKnown = true
	}
	if i := slices.IndexFunc(c.sources, func(src source) bool { return src.gateway == contact.Gateway }); i >= 0 {
		c.sources[i].holder = contact.Holder
	} else if !contact.Gateway.IsZero() {
		c.sources = append(c.sources, source{home: contact.Home, gateway: contact.Gateway, addrs: contact.Addrs, holder: contact.Holder})
	}
}

// introductions returns what the coordinator says now, or else what it last said.
func (s *Service) introductions(ctx context.Context, pass album.Pass) (contacts []album.Contact, answered bool) {
	ctx, cancel := context.WithTimeout(ctx, askTime)
	defer cancel()
	contacts, err := album.CallIntroduce.Do(ctx, s.Roster.Coordinator(), pass)
	s.mu.Lock()
	defer s.mu.Unlock()
	if err != nil {
		return s.introduced[pass.Audience], false
	}
	putBounded(s.introduced, maxIntroductions, pass.Audience, contacts)
	return contacts, true
}

type reply[Answer any] struct {
	from   source
	answer Answer
	err    error
}

// askAll puts a question to many homes at once. After each reply, patience says how much
// longer to wait for the rest. Questions that are still open then run on in the background,
// so that the roster learns which homes are off.
func askAll[Answer any](ctx context.Context, s *Service, sources []source,
	ask func(context.Context, source) (Answer, error), patience func([]reply[Answer]) time.Duration,
) (replies []reply[Answer]) {
	arrived := make(chan reply[Answer], len(sources))
	asked := 0
	askNext := func() {
		if asked == len(sources) {
			return
		}
		to := sources[asked]
		asked++
		started := s.start(func() {
			ctx, cancel := context.WithTimeout(s.ctx, askTime)
			defer cancel()
			answer, err := ask(ctx, to)
			arrived <- reply[Answer]{to, answer, err}
		})
		if !started {
			arrived <- reply[Answer]{from: to, err: context.Canceled}
		}
	}
	for range maxAsking {
		askNext()
	}
	deadline := time.Now().Add(3 * askTime)
	for len(replies) < len(sources) && time.Now().Before(deadline) {
		select {
		case <-ctx.Done():
			return replies
		case <-time.After(time.Until(deadline)):
		case r := <-arrived:
			replies = append(replies, r)
			if wait := patience(replies); wait != untilAllAnswer && wait < time.Until(deadline) {
				deadline = time.Now().Add(wait)
			}
			askNext()
		}
	}
	return replies
}

// reach is how widely a search asks.
type reach bool

const (
	askEverybody  reach = false
	askOwnerFirst reach = true // and the others only if it is off, which spares an idle circle the traffic
)

// search brings the store's grant for a pass up to date, and returns it.
func (s *Service) search(ctx context.Context, pass album.Pass, how reach) (album.Found, error) {
	if s.ownVault(pass, album.ID{}) != "" {
		g, err := s.store.grant(pass.Owner, pass.Audience)
		if err == nil {
			return album.Found{Grant: g.signed}, nil
		}
	}
	c := s.candidatesFor(ctx, pass)
	others := slices.DeleteFunc(c.sources, func(src source) bool { return src.gateway == s.Gateway.Key() })
	var replies []reply[wire.None]
	ask := func(ctx context.Context, src source) (wire.None, error) { return wire.None{}, s.lookUp(ctx, src, pass) }
	patience := func(replies []reply[wire.None]) time.Duration {
		switch last := replies[len(replies)-1]; {
		case last.err != nil:
			return untilAllAnswer
		case last.from.home == pass.Owner:
			return 0
		}
		return 1500 * time.Millisecond // for a home with a newer grant
	}
	succeeded := func(r reply[wire.None]) bool { return r.err == nil }
	if i := slices.IndexFunc(others, func(src source) bool { return src.home == pass.Owner }); i >= 0 && how == askOwnerFirst {
		replies = askAll(ctx, s, others[i:i+1], ask, patience)
	}
	if !slices.ContainsFunc(replies, succeeded) {
		replies = askAll(ctx, s, others, ask, patience)
	}
	g, err := s.store.grant(pass.Owner, pass.Audience)
	if errors.Is(err, errNoGrant) {
		err = s.whyNoGrant(pass, c, replies)
	}
	return album.Found{Grant: g.signed, Sender: c.sender, Stale: !slices.ContainsFunc(replies, succeeded)}, err
}

// lookUp takes a home's grant if that is newer, and gives it this one's if that is.
func (s *Service) lookUp(ctx context.Context, src source, pass album.Pass) error {
	have := s.store.version(pass.Owner, pass.Audience)
	newest, err := album.CallLookup.Do(ctx, s.dial(src), album.Lookup{Pass: pass, Have: have})
	if err != nil {
		return err
	}
	if newest.Grant != nil {
		g, err := newest.Grant.Open()
		if err != nil || g.Owner.Home != pass.Owner || g.Audience.Key != pass.Audience {
			return album.ErrForged
		}
		return s.accept(storedGrant{g, *newest.Grant})
	}
	if !have.After(newest.Version) {
		return nil
	}
	if g, err := s.store.grant(pass.Owner, pass.Audience); err == nil {
		s.sendGrant(src, g.signed)
	}
	return nil
}

// whyNoGrant names the cause for a link that leads nowhere.
func (s *Service) whyNoGrant(pass album.Pass, c candidates, replies []reply[wire.None]) error {
	switch {
	case s.Roster.View().Circle.IsZero():
		return wire.NotFound.Errorf("this home is in no circle, and albums are shared within one; ask the sender for an invitation, and join with it first")
	case !c.ownerKnown && c.unsure:
		return album.ErrOutOfReach.Errorf("the circle's coordinator is off or needs an upgrade, and without it this home cannot find the sender's; try again later")
	case !c.ownerKnown:
		return wire.NotFound.Errorf("the link is from a home that is not in this home's circle, and albums are shared only within one")
	}
	for _, r := range replies {
		switch {
		case errors.Is(r.err, wire.Replaced):
			return wire.Forbidden.Errorf("%v", r.err)
		case errors.Is(r.err, wire.Full):
			return r.err
		case r.from.home == pass.Owner && errors.Is(r.err, wire.NotFound):
			return wire.NotFound.Errorf("the sender's home does not know this link; ask the sender for the one that `porch audience list` shows")
		}
	}
	return album.ErrOutOfReach.Errorf("the sender's home does not answer, and no home that does has albums for this link; try again when the sender's home is on")
}
