package model

import (
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"
	"time"
)

func TestAWeekendCausesNoRepairWhateverWasLearnt(t *testing.T) {
	for _, code := range []Code{{1, 1}, {1, 2}, {3, 5}, {16, 22}, {}} {
		w := filled(t, 50, code)
		for range 1000 {
			w.policy.Liveness.Observe(DefaultGoneAfter, DefaultGoneAfter)
		}
		for slot := range w.current(1).Slots {
			w.holder(slot).Away = 4 * day
			w.expect()
		}
	}
}

func TestNineHomesReplaceTwoHoldersTwice(t *testing.T) {
	w := filled(t, 9, Code{3, 5})
	w.policy.GoneAfter = 3 * time.Second
	w.holder(0).Away, w.holder(1).Away = 3*time.Second, 3*time.Second
	w.expect(Assign, Assign)
	w.holder(2).Away, w.holder(3).Away = 3*time.Second, 3*time.Second
	if plan := w.expect(Assign, Lose); plan.Problem == "" {
		t.Error("a lost slot that nobody can take is not reported")
	}
	w.join()
	if plan := w.expect(Assign); plan.Problem != "" || w.holder(3).ID != 10 {
		t.Errorf("the newcomer did not mend the group: %+v", plan)
	}
}

func TestOnlyTheShortfallIsRepaired(t *testing.T) {
	w := filled(t, 12, Code{3, 5})
	w.holder(0).Away = 14 * day
	w.expect() // Probably gone, but the group can wait.
	w.holder(1).Away, w.holder(2).Away = 12*day, 6*day
	plan := w.expect(Assign, Assign)
	if plan.Changes[0].Slot != 0 || plan.Changes[1].Slot != 1 {
		t.Errorf("not the longest away: %+v", plan.Changes)
	}
	w.holder(2).Away = 26 * day
	w.expect(Assign)
}

func TestAGroupWithOneSpareDoesNotWaitToBeSure(t *testing.T) {
	w := filled(t, 5, Code{2, 3})
	w.holder(0).Away = 11 * day
	w.expect(Assign)
}

func TestReturningHolder(t *testing.T) {
	start := func() (w *world, old, replacement HomeID) {
		w = filled(t, 9, Code{3, 5})
		old = w.holder(0).ID
		w.home(old).Away = DefaultGoneAfter
		return w, old, w.expect(Assign).Changes[0].Home
	}
	t.Run("gets its slot back from a replacement that is behind", func(t *testing.T) {
		w, old, replacement := start()
		w.report(40, 0)
		w.home(old).Away = 0
		if c := w.expect(Assign, Release).Changes; c[0].Home != old || c[1].Home != replacement {
			t.Errorf("%+v", c)
		}
	})
	t.Run("is released once the replacement has everything", func(t *testing.T) {
		w, old, _ := start()
		w.report(120)
		w.expect() // It stays on record while it is away.
		w.report(110, 0)
		w.home(old).Away = 0
		w.expect()
		w.report(120, 0)
		if c := w.expect(Release).Changes; c[0].Home != old {
			t.Errorf("%+v", c)
		}
	})
	t.Run("is not released before both have reported", func(t *testing.T) {
		w, old, _ := start()
		w.report(0)
		w.home(old).Away = 0
		w.current(1).Slots[0].Former[0] = Holding{Home: old}
		w.expect()
	})
	t.Run("fills its lost slot", func(t *testing.T) {
		w := filled(t, 6, Code{3, 5})
		old := w.holder(0)
		old.Away = DefaultGoneAfter
		w.expect(Lose)
		old.Away = 0
		if w.expect(Assign); w.holder(0) != old {
			t.Error("the slot went to another")
		}
	})
}

func TestLeavingHomeHandsOnItsSlotFirst(t *testing.T) {
	w := filled(t, 6, Code{3, 5})
	leaver := w.holder(0).ID
	w.home(leaver).Standing = Leaving
	w.expect() // Nobody can take it yet.
	w.join()
	w.expect(Assign)
	w.report(99, 0)
	w.expect()
	w.report(100, 0)
	if w.expect(Release); w.current(1).names(leaver) {
		t.Error("the group still names the leaver")
	}
}

func TestRemovedAndBarredHoldersAreReplaced(t *testing.T) {
	w := filled(t, 9, Code{3, 5})
	w.home(1).Away = 2 * DefaultGoneAfter // The owner is not needed.
	w.holder(0).Standing = Removed
	w.expect(Assign, Release)
	w.current(1).Barred = []HomeID{w.holder(1).ID}
	w.expect(Assign)
	w.report(0, 1)
	w.expect() // The barred home has more blocks, and still does not get the slot back.
}

func TestReplacementNeedsRoomForTheSlot(t *testing.T) {
	w := filled(t, 8, Code{3, 5})
	w.current(1).SlotBytes = 1<<40 + 1
	w.holder(0).Away = DefaultGoneAfter
	w.home(8).Free *= 2
	if got := w.expect(Assign).Changes[0].Home; got != 8 {
		t.Errorf("the slot went to %d", got)
	}
}

func TestRandomHistoriesKeepTheInvariants(t *testing.T) {
	seeds := uint64(100)
	if testing.Short() {
		seeds = 10
	}
	for seed := range seeds {
		rng := rand.New(rand.NewPCG(seed, 0))
		codes := []Code{{}, {}, {}, {1, 1}, {2, 3}, {3, 5}}
		w := newWorld(t, 1+rng.IntN(12), Code{})
		for range 60 {
			h := &w.homes[rng.IntN(len(w.homes))]
			switch rng.IntN(12) {
			case 0:
				w.join()
			case 1, 2:
				h.Away = time.Duration(rng.Int64N(int64(40 * day)))
			case 3, 4:
				h.Away = 0
			case 5:
				h.Free = rng.Int64N(3) << (20 * rng.IntN(3))
			case 6:
				h.Standing = Standing(rng.IntN(3))
			case 7:
				h.Asks = codes[rng.IntN(len(codes))]
			case 8:
				h.Availability, h.Tier = rng.Float64(), Tier(rng.IntN(3))
			case 9:
				h.Location = Location([]string{"a/x", "a/y", "b"}[rng.IntN(3)])
			default:
				if len(w.groups[h.ID]) > 0 {
					g := w.current(h.ID)
					s := &g.Slots[rng.IntN(len(g.Slots))].Holder
					s.Reported, s.Blocks, s.Full = true, rng.IntN(3), rng.IntN(6) == 0
					if rng.IntN(6) == 0 {
						g.Barred = append(g.Barred, s.Home)
					}
				}
			}
			backwards := slices.Clone(w.homes)
			slices.Reverse(backwards)
			other := NewCircle(backwards, w.policy).Plan(1, w.groups[1])
			if plan := w.plan(1); !reflect.DeepEqual(plan, other) {
				t.Fatalf("seed %d: the order of homes matters: %+v, %+v", seed, plan, other)
			}
			w.planAll()
		}
	}
}
