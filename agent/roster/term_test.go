package roster

import (
	"bytes"
	"errors"
	"flag"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/porch-backup/porch/agent/internal/election"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
)

// The gateway under test is home 3 of five. Each other home's gateway is the signer of its number.
const myHome = 3

func friend(id model.HomeID) circle.Record {
	gateway := signer(byte(id))
	if id == myHome {
		gateway = signer(99)
	}
	return circle.Record{Version: 1, Member: &circle.Member{ID: id, Gateway: gateway.Key(), Branch: id}}
}

func groupRecord(owner model.HomeID, serial model.GroupID, holders ...model.HomeID) circle.Record {
	g := &circle.Group{ID: block.GroupOf(owner, serial), K: 1, Current: true}
	for _, id := range holders {
		g.Slots = append(g.Slots, circle.Slot{Holder: id})
	}
	return circle.Record{Version: 1, Group: g}
}

func fiveFriends(hostID model.HomeID, more ...circle.Record) []circle.Record {
	return append([]circle.Record{charter(hostID, nil), friend(1), friend(2), friend(3), friend(4), friend(5)}, more...)
}

func newFriend(t testing.TB, more ...circle.Record) *member {
	m := newMember(t)
	m.cfg.Report = func() circle.Report { return circle.Report{} }
	m.edit(func(v *View) {
		v.Me = myHome
		v.absorb(byFirst(fiveFriends(1, more...)...), byCoordinator)
	})
	return m
}

// successorsGreeting is from home 2, which has begun a term with the ballots of some homes.
func successorsGreeting(grounds circle.Grounds, voters []model.HomeID, more ...circle.Record) circle.View {
	mandate := circle.Mandate{Proposal: circle.Proposal{Circle: first.Key(), Host: 2, Gateway: signer(2).Key(), Grounds: grounds}}
	for _, id := range voters {
		mandate.Ballots = append(mandate.Ballots, mandate.Proposal.Vote(id, signer(byte(id))))
	}
	term := mandate.Proposal.Term()
	records := signed(signer(2), term, fiveFriends(2, more...)...).Records
	return circle.View{Following: &circle.Following{Term: term, Coordinated: true, Mandates: circle.Mandates{mandate}, Records: records}}
}

// greeted takes in a greeting of home 2 after a silence of the coordinator's, and restarts.
func (m *member) greeted(g circle.View, silence time.Duration) *View {
	m.watch.silence = silence
	m.Roster.hear(signer(2).Key(), g)
	m.edit(func(*View) {})
	return m.View()
}

func TestWhichMandatesAreFollowed(t *testing.T) {
	for name, c := range map[string]struct {
		grounds circle.Grounds
		voters  []model.HomeID
		silence time.Duration
		want    model.HomeID
	}{
		"a majority":                          {circle.ByVote, []model.HomeID{2, 4, 5}, time.Hour, 2},
		"a majority, during a restart":        {circle.ByVote, []model.HomeID{2, 4, 5}, time.Minute, 1},
		"too few":                             {circle.ByVote, []model.HomeID{2, 4}, time.Hour, 1},
		"one ballot three times":              {circle.ByVote, []model.HomeID{2, 2, 2}, time.Hour, 1},
		"homes that are no members":           {circle.ByVote, []model.HomeID{2, 8, 9}, time.Hour, 1},
		"a hand-over":                         {circle.ByHandOver, []model.HomeID{1}, time.Hour, 2},
		"a hand-over that was kept for later": {circle.ByHandOver, []model.HomeID{1}, 0, 1},
		"a hand-over by the one who wants it": {circle.ByHandOver, []model.HomeID{2, 4, 5}, time.Hour, 1},
		"a household's own word":              {circle.ByOwnWord, []model.HomeID{2}, time.Hour, 1},
	} {
		if got := newFriend(t).greeted(successorsGreeting(c.grounds, c.voters), c.silence).Charter().Host; got != c.want {
			t.Errorf("%s: home %d coordinates, want %d", name, got, c.want)
		}
	}
}

func TestNewcomersCountOnlyAfterTheGrace(t *testing.T) {
	m := newFriend(t)
	unmarked := func(id model.HomeID) circle.Record { // as 0.1.0 signs it, whoever invited the home
		r := friend(id)
		r.Member.Branch = 0
		return r
	}
	grace := model.Grace(m.View().Charter().GoneAfter)
	hasty := at(2, charter(1, nil)) // as a thief would sign it
	hasty.Charter.GoneAfter = time.Minute
	m.hear(byFirst(hasty, unmarked(6), unmarked(7), unmarked(8), unmarked(9)), byCoordinator)
	greeting := successorsGreeting(circle.ByVote, []model.HomeID{2, 6, 7, 8, 9})
	m.saveTimes(m.View().Charter(), 0, grace-time.Second)
	if m.greeted(greeting, time.Hour).Charter().Host != 1 {
		t.Fatal("newcomers outvoted the rest")
	}
	m.saveTimes(m.View().Charter(), 0, time.Second)
	if m.greeted(greeting, time.Hour).Charter().Host != 2 {
		t.Error("they never came to count")
	}
}

func TestAFleetNeverElects(t *testing.T) {
	m := newFriend(t)
	m.hear(byFirst(at(2, charter(0, nil))), byCoordinator)
	if host := m.greeted(successorsGreeting(circle.ByVote, []model.HomeID{1, 2, 4, 5}), time.Hour).Charter().Host; host != 0 {
		t.Errorf("home %d coordinates", host)
	}
	_, refusal := m.serveBallot(t.Context(), 2, election.Request{Proposal: m.View().propose(2, circle.ByVote), Asked: true})
	for _, err := range []error{refusal, m.TakeOver(t.Context()), m.GoOnAlone(t.Context(), true), m.HandOver(t.Context(), 2), m.Follow(t.Context(), 2)} {
		if !errors.Is(err, wire.Conflict) {
			t.Errorf("got %v", err)
		}
	}
}

// splitHistories is a gateway that comes from a founder which has changed more than the successor knows.
func splitHistories(t testing.TB) *member {
	m := newFriend(t, friend(6), groupRecord(myHome, 1, 1, 6), groupRecord(myHome, 2, 4, 5), groupRecord(4, 1, myHome, 5))
	m.greeted(successorsGreeting(circle.ByHandOver, []model.HomeID{1}, at(9, groupRecord(myHome, 1, 1, 2)), at(9, groupRecord(4, 1, 2, 5))), time.Hour)
	return m
}

func checkBothHistories(t *testing.T, v *View) {
	t.Helper()
	current, _ := v.Current()
	if current.ID.Serial() != 1 || current.Holder(1) != 2 || !slices.Equal(current.Slots[1].Former, []model.HomeID{6}) {
		t.Errorf("the current group is %+v", current)
	}
	if g, open := v.Group(block.GroupOf(myHome, 2)); !open || g.Current || g.Holder(0) != 4 {
		t.Errorf("the group that only the founder knew is %+v", g)
	}
	if m, _ := v.Member(6); !m.Salvaged || m.Gateway != signer(6).Key() {
		t.Errorf("the home that only the founder knew is %+v", m)
	}
	if !v.Holds(block.Shelf{Group: block.GroupOf(4, 1)}) {
		t.Error("an owner that follows no successor is no longer served")
	}
}

func TestNoHolderOfEitherHistoryIsForgotten(t *testing.T) {
	m := splitHistories(t)
	checkBothHistories(t, m.View())

	follows := at(2, friend(4))
	follows.Member.HasFollowed = true
	m.hear(signed(signer(2), m.View().term(), follows), byCoordinator)
	if g, _ := m.View().Group(block.GroupOf(4, 1)); g.Holder(0) != 2 || !g.Includes(myHome) {
		t.Errorf("once its owner follows, the group is %+v", g)
	}
	m.hear(byFirst(at(99, charter(1, nil)), at(99, groupRecord(myHome, 1, 5, 5))), byCoordinator)
	if current, _ := m.View().Current(); current.Holder(0) != 1 || m.View().Charter().Host != 2 {
		t.Errorf("the founder still has a say: %+v", current)
	}
}

func TestOneLiarCannotLeadARecoveryAwayFromItsGroups(t *testing.T) {
	w := home.Warrant(signer(99).Key(), 1)
	mine := groupRecord(myHome, 1, 4, 5)
	honest := byFirst(charter(1, nil), friend(1), friend(2), claimed(myHome, w), friend(4), friend(5), mine)
	for _, grounds := range []circle.Grounds{circle.ByVote, circle.ByOwnWord} {
		lie := successorsGreeting(grounds, nil)
		term := lie.Following.Term
		me := claimed(myHome, w)
		me.Member.HasFollowed = true
		lie.Following.Records = slices.Concat(signed(signer(2), term, me).Records, lie.Following.Records)
		for junk := range model.GroupID(2 * maxUnmerged) {
			lie.Following.Unmerged = append(lie.Following.Unmerged, signed(signer(2), term, groupRecord(myHome, 9+junk, 2)).Records...)
		}
		q := homeSearch{Roster: newMember(t).Roster, ticket: circle.Ticket{Circle: first.Key()}, warrant: w}
		q.answers = []answer{{signer(2).Key(), lie}, {signer(4).Key(), honest}} // home 4 runs 0.1.0
		v, _, _ := q.merge()
		if _, open := v.Group(mine.Group.ID); !open || v.Charter().Host != 1 || len(v.unmerged) > maxBroughtRecords {
			t.Errorf("home %d coordinates, the groups are %d, and the real one is among them: %v", v.Charter().Host, len(v.Own()), open)
		}
	}
}

func TestAFormerFounderCannotFillItsFollowersFlash(t *testing.T) {
	m := splitHistories(t)
	var junk []circle.Record
	for serial := range model.GroupID(maxFoundersRecords) {
		junk = append(junk, groupRecord(5, 1+serial, 1))
	}
	before := len(m.View().founder.records)
	if m.hear(byFirst(junk...), source{}); len(m.View().founder.records) != before {
		t.Errorf("it keeps %d of the founder's records", len(m.View().founder.records))
	}
}

var makeGolden = flag.Bool("make-golden", false, "write testdata/version2, if it is not there")

func TestTheFileOfASuccessorsFollowerOpensWhole(t *testing.T) {
	const golden = "testdata/version2/circle"
	if _, err := os.Stat(golden); err != nil && *makeGolden {
		if err := os.CopyFS(filepath.Dir(golden), os.DirFS(splitHistories(t).cfg.StateDir)); err != nil {
			t.Fatal(err)
		}
	}
	cfg := Config{Gateway: signer(99), StateDir: t.TempDir()}
	if err := os.CopyFS(cfg.StateDir, os.DirFS(filepath.Dir(golden))); err != nil {
		t.Fatal(err)
	}
	r, err := Open(cfg)
	if err != nil {
		t.Fatal(err)
	}
	checkBothHistories(t, r.View())
	if _, err := wire.Load[file](golden, fileVersion); !errors.Is(err, wire.ErrNewer) {
		t.Errorf("0.1.0 would read the file, and forget groups: %v", err)
	}
}

// FuzzMandates holds that a member's word alone never moves the role.
func FuzzMandates(f *testing.F) {
	f.Add(wire.Encode(successorsGreeting(circle.ByVote, []model.HomeID{2, 4})))
	f.Add(wire.Encode(successorsGreeting(circle.ByOwnWord, nil, groupRecord(myHome, 1, 2, 2))))
	f.Add(wire.Encode(circle.View{Following: &circle.Following{Term: identity.Warrant{Generation: 2}}}))
	m := newFriend(f, groupRecord(myHome, 1, 4, 5))
	m.watch.silence = time.Hour
	before := wire.Encode(m.View().Records())
	f.Fuzz(func(t *testing.T, body []byte) {
		if g, err := wire.Decode[circle.View](body); err == nil {
			m.Roster.hear(signer(2).Key(), g)
		}
		if !bytes.Equal(wire.Encode(m.View().Records()), before) {
			t.Fatal("the records have changed")
		}
	})
}
