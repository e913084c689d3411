package coordinator

import (
	"errors"
	"math"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan"
	"github.com/porch-backup/porch/wan/circle"
)

func TestARecoveredHostTakesFromTheOldKeyOnlyWhatAdds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, host, owner, other, lost := newWorld(t), newGateway(), newGateway(), newGateway(), newGateway()
		old := func(version uint64, r circle.Record) circle.Signed {
			r.Version = version
			return circle.Sign(w.circle, r).Signed
		}
		member := func(id model.HomeID, g *gateway) circle.Record {
			return circle.Record{Member: &circle.Member{ID: id, Gateway: g.key, Warrant: g.report.Warrant}}
		}
		group := func(version uint64, owner, holder model.HomeID) circle.Signed {
			return old(version, circle.Record{Group: &circle.Group{ID: block.GroupOf(owner, 1), K: 1, Current: true, Slots: []circle.Slot{{Holder: holder}}}})
		}
		// The thief has left the host removed, a policy, a coordinator, and the highest version and number.
		removed, next := member(1, host), identity.NewSigner()
		removed.Member.Standing = model.Removed
		charter := circle.Charter{Host: 1, Heartbeat: beat, GoneAfter: model.DefaultGoneAfter, Deed: circle.NewDeed(w.circle, host.report.Warrant.Home)}
		charter.Coordinators = []wan.Contact{{Key: host.key}}
		w.change = func(c *Config) {
			c.Keys.Signer, c.Keys.Term, c.Host, c.Peer = next, host.secret.Warrant(next.Key(), 2), next.Key(), nil
			c.Seed = []circle.Signed{old(1, circle.Record{Charter: &charter}), old(2, removed), old(1, member(2, owner)), old(math.MaxUint64, member(3, other))}
			c.Seed = append(c.Seed, old(1, circle.Record{Member: &circle.Member{ID: 4, Gateway: next.Key()}}))
			c.Seed = append(c.Seed, old(1, member(math.MaxUint32, newGateway())), old(1, circle.Record{Policy: &circle.Policy{Rules: []circle.Rule{{Option: "offer"}}}}))
		}
		n := w.start(next.Key())
		other.report.Name = "renamed"
		owner.report.Stock.Uses = []block.GroupID{block.GroupOf(2, 1)}
		for _, g := range []*gateway{owner, other} {
			if _, err := n.admit(t.Context(), g.key, g.report); err != nil {
				t.Fatal(err)
			}
		}
		if _, err := n.admit(t.Context(), next.Key(), circle.Report{}); err != nil || n.IsMember(host.key) || n.homes[3].member().Name != "renamed" {
			t.Errorf("the new host is %v, and home 3 %+v", err, n.homes[3].entry.Record)
		}
		time.Sleep(time.Second) // in which no other group may take that number

		restore := func(by *gateway, records ...circle.Signed) {
			if _, err := n.restore(t.Context(), by.key, circle.Restore{Records: records}); err != nil {
				t.Fatal(err)
			}
		}
		restore(lost, old(1, member(9, lost)), group(1, 2, 9))
		restore(other, group(1, 2, 1), old(9, member(2, lost)))
		if _, open := n.Group(block.GroupOf(2, 1)); open || n.byGateway[lost.key] != nil {
			t.Error("the old key counts from a stranger, or for a group that the caller is not in")
		}
		restore(owner, group(1, 2, 3))
		restore(owner, group(5, 2, 1))
		if got := n.groups[block.GroupOf(2, 1)]; got.Term != n.cfg.Keys.Term || got.Group.Holder(0) != 1 || !got.Group.Includes(3) {
			t.Errorf("the owner's group became %+v", got.Group)
		}
		// A holder knows of a home that the host does not, and that may have burnt too.
		restore(other, old(1, member(9, lost)), group(1, 9, 3))
		if view, err := n.find(t.Context(), lost.key, *lost.report.Warrant); err != nil || view.You != 9 || len(n.homes[9].groups) != 1 || n.IsMember(lost.key) || !n.homes[9].member().Salvaged {
			t.Errorf("it is found as %d (%v), and is %+v", view.You, err, n.homes[9].entry.Member)
		}
		if policy, _ := n.Policy(); len(policy.Rules) > 0 {
			t.Errorf("the policy is %+v", policy)
		}
		if g := newGateway(); g.join(t.Context(), n, w.ticket(n, 1)) != nil || g.id != 1001 {
			t.Errorf("a new home got the number %d", g.id)
		}
		if view, err := n.join(t.Context(), lost.key, circle.Join{Secret: w.ticket(n, 1), Report: lost.report}); err != nil || view.You != 9 || n.homes[9].member().Salvaged {
			t.Errorf("a home that the host never heard of came back as %d, %v", view.You, err)
		}
		// A ticket lets a stranger bring its own record, but not another's first.
		late := newGateway()
		for _, record := range []circle.Record{member(11, newGateway()), member(10, late)} {
			if _, err := n.restore(t.Context(), late.key, circle.Restore{Records: []circle.Signed{old(1, record)}, Secret: w.ticket(n, 1)}); err != nil {
				t.Fatal(err)
			}
		}
		if n.homes[11] != nil || n.byGateway[late.key] != n.homes[10] || n.IsMember(late.key) {
			t.Errorf("with a ticket, a stranger brought %+v and %+v", n.homes[10], n.homes[11])
		}
		if n.homes[4].member().Standing != model.Removed {
			t.Error("the new host is also the home that it had joined as")
		}
	})
}

func TestACoordinatorStopsAtANewerKeyOrFormatAndWritesNothing(t *testing.T) {
	w, root, next := newWorld(t), identity.Secret{1}, identity.NewSigner()
	keys := Keys{Circle: w.circle.Key(), Signer: w.circle, Deed: circle.NewDeed(w.circle, root.Signer().Key())}
	open := func(keys Keys) error {
		_, err := Open(t.Context(), Config{Keys: keys, Store: &w.store, Heartbeat: beat, GoneAfter: time.Hour, Contact: func() wan.Contact { return wan.Contact{} }})
		return err
	}
	later := Keys{Circle: keys.Circle, Signer: next, Deed: keys.Deed, Term: root.Warrant(next.Key(), 2)}
	if err := errors.Join(open(keys), open(later)); err != nil {
		t.Fatal(err)
	}
	if err := open(keys); !errors.Is(err, errOldKey) {
		t.Errorf("the old key gave %v", err)
	}
	w.store.commits = append(w.store.commits, []Write{{Key: livenessKey, Value: wire.Frame(storeVersion+1, nil)}})
	if commits, err := len(w.store.commits), open(later); !errors.Is(err, wire.ErrNewer) || len(w.store.commits) != commits {
		t.Errorf("a newer value gave %v", err)
	}
}

func TestASuccessionIsSignedOnlyWithItsGatewaysConsent(t *testing.T) {
	withLiar(t, 2, asItIs, func(w *world, n *node, honest []*gateway, liar *gateway) {
		relay := func(s circle.Succession) error {
			_, err := n.restore(w.Context(), identity.Key{}, circle.Restore{Successions: []circle.Succession{s}})
			return err
		}
		if err := relay(circle.Succession{Home: liar.id, Warrant: liar.secret.Warrant(honest[0].key, 2)}); !errors.Is(err, wire.Forbidden) {
			w.Errorf("taking another home's gateway gave %v", err)
		}
		rivals := []identity.Signer{identity.NewSigner(), identity.NewSigner()}
		slices.SortFunc(rivals, func(a, b identity.Signer) int { return slices.Compare(new(a.Key())[:], new(b.Key())[:]) })
		for _, rival := range []identity.Signer{rivals[0], rivals[1], rivals[0]} {
			if err := relay(circle.Accept(rival, liar.id, liar.secret.Warrant(rival.Key(), 2))); err != nil {
				w.Fatal(err)
			}
		}
		if n.IsMember(rivals[0].Key()) || !n.IsMember(rivals[1].Key()) || !n.IsMember(honest[0].key) {
			w.Error("the tie went the wrong way")
		}
	})
}

func TestARestartChangesNoSignpost(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		w.change = func(c *Config) { c.SmallCircle = 1 }
		n := w.startMany(1)[0]
		gateways := w.enrol(n, 30, twoOfThree)
		for _, g := range gateways[:15] {
			report := g.report
			report.NAT = wan.NATMapped
			_, _ = n.admit(t.Context(), g.key, report)
		}
		time.Sleep(3*beat + time.Second)
		g := gateways[0]
		before, _ := n.heartbeat(t.Context(), g.key, circle.Heartbeat{Report: g.report})
		n.stop()
		after, err := w.start(n.self).heartbeat(t.Context(), g.key, circle.Heartbeat{Report: g.report, Signposts: before.Signposts.Digest()})
		if err != nil || after.Signposts != nil {
			t.Errorf("they went from %+v to %+v (%v)", before.Signposts, after.Signposts, err)
		}
	})
}
