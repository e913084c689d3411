package coordinator

import (
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
)

func keyOfHome(id model.HomeID) identity.Signer { return identity.Seed{byte(id)}.Signer() }

func groupOf(owner model.HomeID, serial model.GroupID, holders ...model.HomeID) circle.Record {
	g := &circle.Group{ID: block.GroupOf(owner, serial), K: 1, Current: true}
	for _, id := range holders {
		g.Slots = append(g.Slots, circle.Slot{Holder: id})
	}
	return circle.Record{Version: 1, Group: g}
}

// startSuccessor runs home 2 as the coordinator of six homes. Home 3 has a group at 4 and 5.
func (w *world) startSuccessor() *node {
	line := circle.Mandates{{Proposal: circle.Proposal{Circle: w.circle.Key(), Host: 2, Gateway: keyOfHome(2).Key(), Grounds: circle.ByVote}}}
	records := []circle.Record{{Version: 1, Charter: &circle.Charter{Host: 2, Heartbeat: beat, GoneAfter: time.Hour}}, groupOf(3, 1, 4, 5)}
	for id := model.HomeID(1); id <= 6; id++ {
		records = append(records, circle.Record{Version: 1, Member: &circle.Member{ID: id, Gateway: keyOfHome(id).Key()}})
	}
	w.change = func(cfg *Config) {
		cfg.Keys = Keys{Circle: w.circle.Key(), Signer: keyOfHome(2), Term: line.Term()}
		cfg.Host = keyOfHome(2).Key()
		cfg.Mandates = line
		cfg.GoneAfter = time.Hour
		cfg.Peer = nil
		for _, r := range records {
			r.Term = line.Term()
			cfg.Seed = append(cfg.Seed, circle.Sign(keyOfHome(2), r).Signed)
		}
	}
	return w.start(keyOfHome(2).Key())
}

func TestMergingOnlyAddsAndBelievesOnlyThoseConcerned(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		n := w.startSuccessor()
		forger := keyOfHome(6)
		for _, step := range []struct {
			what   string
			by     model.HomeID
			signer identity.Signer
			record circle.Record
			taken  bool
		}{
			{"an outsider's way into a group", 6, w.circle, groupOf(3, 1, 6, 5), false},
			{"a holder's forgery", 5, forger, groupOf(3, 1, 6, 5), false},
			{"a forged group for another home", 6, forger, groupOf(3, 2, 6), false},
			{"a group with an unknown home", 3, w.circle, groupOf(3, 2, 7), false},
			{"a home with a name to fill all views", 5, forger, circle.Record{Version: 1, Member: &circle.Member{ID: 7, Name: strings.Repeat("x", 15000)}}, false},
			{"that home", 5, w.circle, circle.Record{Version: 1, Member: &circle.Member{ID: 7, Gateway: keyOfHome(7).Key()}}, true},
			{"the owner's word", 3, forger, groupOf(3, 2, 7), true},
			{"the founder's record, from a holder", 5, w.circle, groupOf(3, 1, 1, 5), true},
			{"a charter", 5, w.circle, circle.Record{Version: 9, Charter: &circle.Charter{Host: 5, Heartbeat: beat, GoneAfter: beat}}, false},
		} {
			results, err := n.merge(t.Context(), keyOfHome(step.by).Key(), []circle.Signed{circle.Sign(step.signer, step.record).Signed})
			if err != nil || (results[0].Body != nil) != step.taken {
				t.Errorf("%s: %v, taken %v", step.what, err, !step.taken)
			}
		}
		if g, _ := n.Group(block.GroupOf(3, 1)); !g.Current || g.Holder(0) != 4 || !slices.Equal(g.Homes(), []model.HomeID{1, 3, 4, 5}) {
			t.Errorf("the group of both histories is %+v", g)
		}
		if g, _ := n.Group(block.GroupOf(3, 2)); g.Current || !g.Includes(7) {
			t.Errorf("the other history's group is %+v", g)
		}
		if m, _ := n.Member(7); m.Standing != model.Removed || !m.Salvaged {
			t.Errorf("the other history's home is %+v", m)
		}
	})
}

func TestASilentHomeKeepsItsSlotWhileTheHostOrTwoOthersSeeIt(t *testing.T) {
	for _, c := range []struct {
		witnesses []model.HomeID
		keeps     bool
	}{{nil, false}, {[]model.HomeID{6}, false}, {[]model.HomeID{5, 6}, true}, {[]model.HomeID{2}, true}} {
		synctest.Test(t, func(t *testing.T) {
			n := newWorld(t).startSuccessor()
			for range 120 {
				for _, id := range []model.HomeID{2, 3, 5, 6} {
					report := circle.Report{K: 1, N: 2, Stock: &circle.Stock{Free: 1e12}}
					if slices.Contains(c.witnesses, id) {
						report.Sees = []model.HomeID{4}
					}
					if _, err := n.admit(t.Context(), keyOfHome(id).Key(), report); err != nil {
						t.Fatal(err)
					}
				}
				time.Sleep(beat)
			}
			if g, _ := n.Group(block.GroupOf(3, 1)); (g.Holder(0) == 4) != c.keeps {
				t.Errorf("seen by %v, the group is %+v", c.witnesses, g)
			}
		})
	}
}
