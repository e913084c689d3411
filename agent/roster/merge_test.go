package roster

import (
	"errors"
	"math"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan"
	"github.com/porch-backup/porch/wan/circle"
)

var (
	first             = signer(100)
	byCoordinator     = source{coordinator: true}
	host, home, thief = identity.Secret{1}, identity.Secret{2}, identity.Secret{3}
)

func signer(seed byte) identity.Signer { return identity.Seed{seed}.Signer() }

func claimed(id model.HomeID, w identity.Warrant) circle.Record {
	return circle.Record{Version: 1, Member: &circle.Member{ID: id, Gateway: w.Gateway, Warrant: &w}}
}

func charter(hostID model.HomeID, deed *circle.Deed) circle.Record {
	return circle.Record{Version: 1, Charter: &circle.Charter{Host: hostID, Heartbeat: time.Minute, GoneAfter: time.Hour, Deed: deed}}
}

func at(version uint64, r circle.Record) circle.Record {
	r.Version = version
	return r
}

func signed(key identity.Signer, term identity.Warrant, records ...circle.Record) (v circle.View) {
	for _, r := range records {
		r.Term = term
		v.Records = append(v.Records, circle.Sign(key, r).Signed)
	}
	return v
}

func byFirst(records ...circle.Record) circle.View {
	return signed(first, identity.Warrant{}, records...)
}

func succession(id model.HomeID, of identity.Secret, gateway identity.Signer, generation uint32) circle.View {
	return circle.View{Successions: []circle.Succession{circle.Accept(gateway, id, of.Warrant(gateway.Key(), generation))}}
}

// member is a gateway that restarts after each thing that it hears.
type member struct {
	testing.TB
	cfg Config
	*Roster
}

func newMember(t testing.TB, heard ...circle.View) *member {
	m := &member{TB: t, cfg: Config{Gateway: signer(99), StateDir: t.TempDir()}}
	m.edit(func(v *View) { *v = *m.blank(circle.Trust{Circle: first.Key()}, nil) })
	for _, view := range heard {
		m.hear(view, byCoordinator)
	}
	return m
}

func (m *member) edit(edit func(*View)) {
	m.Helper()
	for _, step := range []func(*View){edit, func(*View) {}} {
		var err error
		if m.Roster, err = Open(m.cfg); err == nil {
			err = m.update(func(v *View) error { step(v); return nil })
		}
		if err != nil {
			m.Fatal(err)
		}
	}
}

func (m *member) hear(view circle.View, from source) { m.edit(func(v *View) { v.absorb(view, from) }) }

func (m *member) gatewayOf(id model.HomeID) identity.Key {
	found, _ := m.View().Member(id)
	return found.Gateway
}

func TestOnlyAHomesOwnKeyCanMoveItToAnotherGateway(t *testing.T) {
	old, next, other, unclaimed := signer(1), signer(2), signer(3), signer(4)
	unasked := func(id model.HomeID, w identity.Warrant) circle.View {
		return circle.View{Successions: []circle.Succession{{Home: id, Warrant: w}}}
	}
	m := newMember(t)
	for _, step := range []struct {
		what string
		view circle.View
		from source
		id   model.HomeID
		want identity.Signer
	}{
		{"a member is recorded", byFirst(claimed(2, home.Warrant(old.Key(), 1))), byCoordinator, 2, old},
		{"another circle's record", signed(other, identity.Warrant{}, at(9, claimed(2, home.Warrant(other.Key(), 9)))), byCoordinator, 2, old},
		{"another home's warrant", succession(2, thief, other, 9), source{}, 2, old},
		{"a warrant that only looked the home up", succession(2, home, other, 1), source{}, 2, old},
		{"or another such", succession(2, home, next, 1), source{}, 2, old},
		{"a warrant for a gateway that was not asked", unasked(2, home.Warrant(other.Key(), 9)), source{}, 2, old},
		{"a recovery", succession(2, home, next, 2), source{}, 2, next},
		{"the coordinator turns it back", byFirst(at(2, claimed(2, home.Warrant(old.Key(), 1)))), byCoordinator, 2, next},
		{"the coordinator gives it away", byFirst(at(3, claimed(2, thief.Warrant(other.Key(), 9)))), byCoordinator, 2, next},
		{"or after leaving it out", byFirst(at(4, claimed(2, thief.Warrant(other.Key(), 9)))), byCoordinator, 2, next},
		{"a gateway with no home", byFirst(circle.Record{Version: 1, Member: &circle.Member{ID: 3, Gateway: unclaimed.Key()}}), byCoordinator, 3, unclaimed},
		{"a claim in its name", unasked(3, thief.Warrant(unclaimed.Key(), 1)), source{}, 3, unclaimed},
		{"and a recovery of that claim", succession(3, thief, other, 2), source{}, 3, unclaimed},
		{"its own claim, passed on", succession(3, host, unclaimed, 1), source{}, 3, unclaimed},
		{"and a recovery of that one", succession(3, host, other, 2), source{}, 3, other},
	} {
		if step.what == "or after leaving it out" {
			m.edit(func(v *View) { v.keepWarrant(2); delete(v.records, 2) })
		}
		if m.hear(step.view, step.from); m.gatewayOf(step.id) != step.want.Key() {
			t.Fatalf("%s: the gateway is %v, want %v", step.what, m.gatewayOf(step.id), step.want.Key())
		}
	}
	if relayed := m.View().successions(3); len(relayed) != 2 || !relayed[0].Agreed() || relayed[0].Warrant.Gateway != unclaimed.Key() {
		t.Errorf("it would pass on %+v", relayed)
	}
}

func TestMembersAgreeOnTwoRecoveriesThatTieInEitherOrder(t *testing.T) {
	views := []circle.View{succession(2, home, signer(2), 2), succession(2, home, signer(3), 2)}
	var winners []identity.Key
	for range 2 {
		m := newMember(t, byFirst(claimed(2, home.Warrant(signer(1).Key(), 1))))
		m.hear(views[0], source{})
		m.hear(views[1], source{})
		m.hear(byFirst(at(2, claimed(2, views[1].Successions[0].Warrant))), byCoordinator)
		winners = append(winners, m.gatewayOf(2))
		slices.Reverse(views)
	}
	if winners[0] != winners[1] || winners[0] == signer(1).Key() {
		t.Errorf("the members follow %v", winners)
	}
}

func TestAStolenHostSignsNothingOnceItsHomeHasRecovered(t *testing.T) {
	stolen, next, deed := signer(1), signer(2), circle.NewDeed(first, host.Signer().Key())
	victim, term := claimed(2, home.Warrant(signer(3).Key(), 1)), host.Warrant(next.Key(), 2)
	m := newMember(t, byFirst(charter(1, deed), claimed(1, host.Warrant(stolen.Key(), 1)), victim))
	before := m.View().digest()
	refuses := func(what string, view circle.View) {
		t.Helper()
		if m.hear(view, byCoordinator); m.View().digest() != before {
			t.Fatalf("%s was taken", what)
		}
	}
	// Before the recovery it may do much, but not keep the home from coming back.
	refuses("another deed", byFirst(at(2, charter(1, circle.NewDeed(first, thief.Signer().Key())))))
	refuses("a charter without the deed", byFirst(at(2, charter(1, nil))))
	refuses("another host", byFirst(at(2, charter(2, deed))))
	refuses("a second record of its home", byFirst(claimed(99, host.Warrant(stolen.Key(), 1))))
	refuses("another root's term", signed(stolen, thief.Warrant(stolen.Key(), 5), at(2, victim)))
	refuses("a term by the warrant that it has", signed(stolen, host.Warrant(stolen.Key(), 1), at(2, victim)))

	removed := *victim.Member
	removed.Standing = model.Removed
	m.hear(byFirst(circle.Record{Version: math.MaxUint64, Member: &removed}), byCoordinator)
	m.hear(succession(1, host, next, 2), source{})
	before = m.View().digest()
	refuses("a home of the thief's", byFirst(claimed(3, thief.Warrant(signer(4).Key(), 1))))
	refuses("a group", byFirst(circle.Record{Version: 9, Group: &circle.Group{ID: block.GroupOf(2, 1), K: 1, Slots: []circle.Slot{{Holder: 3}}}}))
	refuses("the new term under the old key", signed(first, term, at(2, victim)))

	m.hear(signed(next, term, victim), source{})
	if got, _ := m.View().Member(2); got.Standing != model.Member || m.View().coordinators()[0].Key != next.Key() {
		t.Errorf("under the new host the home is %+v", got)
	}
}

func TestAHostCannotMakeMembersForgetItsHome(t *testing.T) {
	m := newMember(t, byFirst(charter(1, nil), claimed(1, host.Warrant(signer(1).Key(), 1)), claimed(2, home.Warrant(signer(2).Key(), 1))))
	m.edit(func(v *View) { v.forget(1); v.forget(2) })
	if got := m.View().Members(); len(got) != 1 || got[0].ID != 1 {
		t.Errorf("the members are %+v", got)
	}
}

func TestAForgedRecordEndsAViewSoThatAStrangerCostsOneCheck(t *testing.T) {
	view := signed(signer(1), identity.Warrant{}, claimed(2, home.Warrant(signer(2).Key(), 1)))
	view.Records = append(view.Records, byFirst(claimed(3, host.Warrant(signer(3).Key(), 1))).Records...)
	if got := newMember(t, view).View().Members(); len(got) != 0 {
		t.Errorf("it went on to %+v", got)
	}
}

func TestHearsayCannotWearOutTheFlash(t *testing.T) {
	m, writes, last := newMember(t, byFirst(claimed(2, home.Warrant(signer(2).Key(), 1)))), 0, ""
	for i := range 3 * throttleBurst {
		addr := time.Duration(i).String() + ":1"
		m.Roster.hear(signer(2).Key(), circle.View{Presence: []circle.Presence{{Home: 2, Addrs: []string{addr}}}})
		if got := m.View().contact(2).Addrs; got[0] != addr {
			t.Fatalf("the home is at %v", got)
		}
		if now, _ := os.ReadFile(m.path()); string(now) != last {
			writes, last = writes+1, string(now)
		}
	}
	if writes > throttleBurst+1 {
		t.Errorf("the file was written %d times", writes)
	}
}

func TestANewerFileIsNamedAndLeftAlone(t *testing.T) {
	m := newMember(t)
	if err := wire.Save(m.path(), successorFileVersion+1, file{}); err != nil {
		t.Fatal(err)
	}
	if _, err := Open(m.cfg); !errors.Is(err, wire.ErrNewer) {
		t.Errorf("opening it gave %v", err)
	}
}

// FuzzGreeting signs whatever the fuzzer makes with the circle's first key, as a thief could.
func FuzzGreeting(f *testing.F) {
	deed, w := circle.NewDeed(first, host.Signer().Key()), home.Warrant(signer(2).Key(), 1)
	base := byFirst(charter(1, deed), claimed(1, host.Warrant(signer(1).Key(), 1)), claimed(2, w))
	group := circle.Record{Version: 1, Group: &circle.Group{ID: block.GroupOf(2, 1), K: 1, Current: true, Slots: []circle.Slot{{Holder: 1, Former: []model.HomeID{3}}}}}
	for _, r := range []circle.Record{at(2, charter(1, deed)), at(2, claimed(2, w)), group} {
		f.Add(wire.Encode(r), wire.Encode(succession(2, home, signer(3), 2)))
	}
	start := newMember(f, base).View()
	f.Fuzz(func(t *testing.T, record, greeting []byte) {
		g, _ := wire.Decode[circle.View](greeting)
		g.Records = append([]circle.Signed{{Body: record, Signature: first.Sign("circle record 1", record)}}, g.Records...)
		v := start.clone()
		v.Me = 2
		v.absorb(g, source{})
		v.learnAddrs(g.Presence, 1, false)
		v.ahead(g.Records)
		_, _, _, _ = v.Shelves(), v.Own(), v.excerpt(1, 2), v.coordinators()
		if m, _ := v.Member(2); m.Home() != w.Home || v.Root() != deed.Root || v.Charter().Host != 1 {
			t.Errorf("the home became %+v, under the root %v", m, v.Root())
		}
		if _, err := wire.Decode[file](wire.Encode(v.file())); err != nil {
			t.Errorf("its file could not be read again: %v", err)
		}
	})
}

func TestAnOldTicketsCoordinatorCannotMisleadARecovery(t *testing.T) {
	stolen, next, friend, fresh := signer(1), signer(2), signer(3), signer(4)
	deed, term := circle.NewDeed(first, host.Signer().Key()), host.Warrant(next.Key(), 2)
	records := []circle.Record{charter(1, deed), claimed(1, host.Warrant(stolen.Key(), 1)), claimed(2, home.Warrant(signer(5).Key(), 1))}
	later := signed(next, term, records[0], claimed(1, term), records[2])
	for what, c := range map[string]struct {
		phrase identity.Secret
		honest circle.View
		want   model.HomeID
	}{"the host's own home": {host, byFirst(records...), 1}, "another home, later": {home, later, 2}} {
		w := c.phrase.Warrant(fresh.Key(), 7)
		q := homeSearch{Roster: newMember(t).Roster, warrant: w, ticket: circle.Ticket{Circle: first.Key(), Coordinators: []wan.Contact{{Key: stolen.Key()}}}}
		q.answers = []answer{{stolen.Key(), byFirst(at(9, charter(99, deed)), claimed(99, w))}, {friend.Key(), c.honest}}
		if v, m, _ := q.merge(); m.ID != c.want || v.Charter().Host != 1 || len(v.Members()) != 2 {
			t.Errorf("%s is found as %d, among %+v", what, m.ID, v.Members())
		}
		q.answers[0].from = signer(6).Key() // as if from a member
		if _, m, _ := q.merge(); c.phrase == home && m.ID != c.want {
			t.Errorf("through an accomplice, %s is found as %d", what, m.ID)
		}
	}
}

func TestAStaleGroupOfANewTermWaitsUntilTheHostHasSeenTheNewerOne(t *testing.T) {
	group := func(version uint64, holder model.HomeID) circle.Record {
		return circle.Record{Version: version, Group: &circle.Group{ID: block.GroupOf(2, 1), K: 1, Slots: []circle.Slot{{Holder: holder}}}}
	}
	m := newMember(t, byFirst(charter(1, circle.NewDeed(first, host.Signer().Key())), group(6, 4)))
	stale := signed(signer(2), host.Warrant(signer(2).Key(), 2), charter(1, nil), group(3, 3))
	m.hear(stale, source{})
	if offered, _ := m.View().ahead(stale.Records); len(offered) != 1 || m.View().records[group(0, 0).ID()].Version != 6 {
		t.Errorf("after a greeting it has %d records to offer", len(offered))
	}
}

func TestASalvagedHomeKeepsItsBlocksUntilThisHouseholdDismissesIt(t *testing.T) {
	record := claimed(2, home.Warrant(signer(2).Key(), 1))
	record.Member.Standing, record.Member.Salvaged = model.Removed, true
	m := newMember(t, byFirst(record))
	if m.Asked(2).IsZero() || m.Remove(t.Context(), 2) != nil {
		t.Error("it counts as silent, or cannot be dismissed")
	}
	if m.edit(func(*View) {}); !m.Asked(2).IsZero() {
		t.Error("a restart forgot the dismissal")
	}
}
