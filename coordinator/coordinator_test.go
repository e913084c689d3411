package coordinator

import (
	"errors"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan"
	"github.com/porch-backup/porch/wan/circle"
)

func TestSteadyHeartbeatsWriteNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		w.enrol(w.startMany(2)[1], 10, twoOfThree)
		time.Sleep(5 * beat)
		settled := Revision(len(w.store.since(0)))
		time.Sleep(300 * beat)
		if writes := w.store.since(settled); len(writes) > 0 {
			t.Errorf("they wrote %v", writes)
		}
	})
}

func TestANightOrAWeekendAwayChangesNoGroup(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		n := w.startMany(1)[0]
		holder := w.enrol(n, 6, twoOfThree)[1]
		time.Sleep(5 * beat)
		settled := Revision(len(w.store.since(0)))
		for _, absence := range []time.Duration{10 * time.Hour, 64 * time.Hour} {
			holder.away.Store(true)
			time.Sleep(absence)
			if h, _ := n.Home(holder.id); h.Online || time.Duration(h.AwaySeconds)*time.Second < absence-5*beat {
				t.Fatalf("after %v the home is %+v", absence, h)
			}
			holder.away.Store(false)
			time.Sleep(5 * beat)
		}
		for _, write := range slices.Concat(w.store.since(settled)...) {
			if strings.HasPrefix(write.Key, recordKey) {
				t.Errorf("%s was written", write.Key)
			}
		}
		if !slices.ContainsFunc(n.Status().Members, func(h HomeStatus) bool { return slices.Contains(h.Groups[0].Holders, holder.id) }) {
			t.Error("the home holds no slot")
		}
	})
}

func TestAMemberCannotAlterAnotherHomesRecords(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		n := w.startMany(1)[0]
		gateways := w.enrol(n, 5, twoOfThree)
		time.Sleep(2*beat + time.Second)
		victim, member, ctx := gateways[0], gateways[1], t.Context()
		settled := Revision(len(w.store.since(0)))
		record, _ := n.Member(victim.id)
		record.Gateway, record.Warrant = member.key, nil
		forged, copied := member.secret.Warrant(member.key, 2), *victim.report.Warrant
		forged.Home = copied.Home
		tampered := circle.Sign(w.circle, circle.Record{Version: 1, Member: &record}).Signed
		tampered.Body = wire.Encode(circle.Record{Version: 9, Member: &record})
		say := func(warrant identity.Warrant) error {
			_, err := n.heartbeat(ctx, member.key, circle.Heartbeat{Report: circle.Report{Warrant: &warrant, Name: "mine", Leaving: true}})
			return err
		}
		restore := func(record circle.Signed) error {
			_, err := n.restore(ctx, member.key, circle.Restore{Records: []circle.Signed{record}})
			return err
		}
		_, removal := n.removeFor(ctx, member.key, victim.id)
		_, listening := n.cluster.serveGossip(ctx, member.key, cursor{})
		_, finding := n.find(ctx, member.key, copied)
		for what, err := range map[string]error{
			"showing its warrant": say(copied), "forging a later warrant": say(forged), "removing it": removal,
			"signing its record":       restore(circle.Sign(identity.NewSigner(), circle.Record{Version: 9, Member: &record}).Signed),
			"editing a signed record":  restore(tampered),
			"passing as a coordinator": listening, "looking it up": finding,
		} {
			if !errors.Is(err, wire.Forbidden) && !errors.Is(err, wire.Invalid) {
				t.Errorf("%s gave %v", what, err)
			}
		}
		// It may say what it likes of itself, but not of a slot that is another's.
		victims, _ := n.Home(victim.id)
		report := member.report
		report.Stock = &circle.Stock{Free: 1e12, Barred: []model.HomeID{99, member.id}}
		if _, err := n.admit(ctx, member.key, report); err != nil {
			t.Fatal(err)
		}
		time.Sleep(time.Second)
		if now, _ := n.Home(victim.id); !slices.Equal(now.Groups[0].Holders, victims.Groups[0].Holders) {
			t.Errorf("its holders became %v", now.Groups[0].Holders)
		}
		for _, write := range slices.Concat(w.store.since(settled)...) {
			if !strings.HasPrefix(write.Key, numbered(recordKey, uint64(member.id)<<32)[:len(recordKey)+8]) {
				t.Errorf("%s was written", write.Key)
			}
		}
	})
}

func TestARefusedTicketSaysWhy(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		w.change = func(c *Config) { c.MembersInvite = true }
		n := w.startMany(1)[0]
		inviter, expired := w.enrol(n, 1, twoOfThree)[0], w.ticket(n, 1)
		time.Sleep(2 * time.Hour)
		revoked := w.ticket(n, 1)
		text, err := n.inviteFor(t.Context(), inviter.key, circle.DefaultInvite())
		orphan, _ := circle.ParseTicket(text)
		if err := errors.Join(err, n.RevokeTicket(t.Context(), TicketID(circle.Ticket{Secret: revoked})), n.Revoke(t.Context(), inviter.id, true)); err != nil {
			t.Fatal(err)
		}
		for secret, why := range map[circle.Secret]string{expired: "expired", revoked: "revoked", orphan.Secret: "revoked", {}: "does not know"} {
			if err := newGateway().join(t.Context(), n, secret); !errors.Is(err, wire.Forbidden) || !strings.Contains(err.Error(), why) {
				t.Errorf("got %v; want %q", err, why)
			}
		}
		if err := errors.Join(n.Revoke(t.Context(), inviter.id, false), newGateway().join(t.Context(), n, orphan.Secret)); err != nil {
			t.Errorf("after the revocation was undone: %v", err)
		}
	})
}

// Five holders at the prior of 0.8 reach 0.99 with 2/5 at the least. Beside a depot
// at 0.93 they need 1 − 0.01/0.07 = 0.857, and 2/4 gives 0.973.
func TestAFullCopyInTheDepotShrinksTheCode(t *testing.T) {
	for keeps, want := range map[circle.Keeps]string{circle.Endangered: "2/5", circle.All: "2/4"} {
		synctest.Test(t, func(t *testing.T) {
			w := newWorld(t)
			w.change = func(c *Config) { c.Target, c.Depot, c.DepotAvailability = 0.99, keeps, 0.93 }
			n := w.startMany(1)[0]
			g := w.enrol(n, 6, model.Code{})[5]
			time.Sleep(2 * beat)
			pulse, _ := n.heartbeat(t.Context(), g.key, circle.Heartbeat{Report: g.report})
			if h, _ := n.Home(g.id); h.Redundancy != want || pulse.Outlook.Availability != 99 || !pulse.Outlook.MeetsTarget {
				t.Errorf("with %s the code is %s, and the outlook %+v", keeps, h.Redundancy, pulse.Outlook)
			}
		})
	}
}

func TestALargeCircleHoldsAHeartbeatThroughItsNeighboursComings(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		w.change = func(c *Config) { c.SmallCircle = 2 }
		n := w.startMany(1)[0]
		gateways := w.enrol(n, 4, twoOfThree)
		time.Sleep(2*beat + time.Second)
		g, other := gateways[0], gateways[1]
		first, _ := n.heartbeat(t.Context(), g.key, circle.Heartbeat{Report: g.report})
		steady := circle.Heartbeat{Report: g.report, Tag: first.Tag, Signposts: first.Signposts.Digest(), Wait: true}
		for _, record := range first.View.Records {
			steady.Records.Add(record)
		}
		go func() {
			time.Sleep(time.Second)
			_, _ = n.heartbeat(t.Context(), other.key, circle.Heartbeat{Report: other.report, Goodbye: true})
		}()
		began := time.Now()
		pulse, err := n.heartbeat(t.Context(), g.key, steady)
		if err != nil || time.Since(began) != beat || pulse.View.Records != nil || pulse.Signposts != nil || len(pulse.View.Presence) != 4 {
			t.Errorf("after %v came %+v, %v", time.Since(began), pulse, err)
		}
	})
}

// The seek is the roster's, without the network: four ways from each gateway.
func TestSignpostsLeadToAnyHomeOfAFleetWithATenthOfItDown(t *testing.T) {
	const size = 2000
	c, random := &Coordinator{}, rand.NewChaCha8([32]byte{})
	c.init(SmallCircle)
	c.terms.Store(&circle.Charter{GoneAfter: model.DefaultGoneAfter})
	down := map[identity.Key]bool{}
	for id := model.HomeID(1); id <= size; id++ {
		m := circle.Member{ID: id, Warrant: &identity.Warrant{}}
		_, _ = random.Read(m.Gateway[:])
		_, _ = random.Read(m.Warrant.Home[:])
		down[m.Gateway] = id%10 == 0
		c.apply(circle.Entry{Record: circle.Record{Member: &m}})
	}
	for id := model.HomeID(1); id <= size; id++ {
		g := recordOf(model.Group{ID: 1, Owner: id, Slots: []model.Slot{{Holder: model.Holding{Home: id%size + 1}}}}, nil)
		c.apply(circle.Entry{Record: circle.Record{Group: &g}})
	}
	c.buildRingLocked(c.known())
	hops := 0
	var seek func(identity.Key, circle.Seek) []wan.Contact
	seek = func(at identity.Key, s circle.Seek) []wan.Contact {
		holders, next := c.signposts(c.byGateway[at]).Route(at, s)
		hops = max(hops, s.Hops)
		s.Hops++
		for _, way := range next[:min(len(next), 4)] {
			if holders == nil && !down[way.Key] {
				holders = seek(way.Key, s)
			}
		}
		return holders
	}
	for id := model.HomeID(1); id <= size; id += 4 {
		holders := seek(c.homes[1].member().Gateway, circle.Seek{Warrant: *c.homes[id].member().Warrant})
		if len(holders) != 1 || holders[0].Key != c.homes[id%size+1].member().Gateway {
			t.Errorf("home %d has the holders %v", id, holders)
		}
	}
	if signs := c.signposts(c.homes[1]); hops > 12 || len(signs.Fingers) > 30 {
		t.Errorf("a seek took %d hops, and a gateway has %d fingers", hops, len(signs.Fingers))
	}
}
