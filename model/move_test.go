package model

import (
	"testing"
	"time"
)

// upgraded is a circle whose first home has a group that 0.1.0 chose for "auto".
func upgraded(t *testing.T, friends int, old Code) *world {
	w := filled(t, friends+1, old)
	w.current(1).Asked = Code{}
	w.current(1).SlotBytes = 1e9
	for i := range w.homes {
		w.homes[i].Asks = Code{}
		w.homes[i].Availability = PriorAvailability
	}
	return w
}

func TestAfterAnUpgradeOnlyRiskyArchivesMove(t *testing.T) {
	for old, moves := range map[Code]bool{
		{2, 3}: true, {3, 5}: true, {4, 6}: true, {5, 7}: true, {6, 8}: true, {8, 11}: true, {9, 12}: true,
		{7, 10}: false, {10, 14}: false, {11, 15}: false, {12, 16}: false, {15, 20}: false, {16, 22}: false,
	} {
		for friends := old.N; friends <= 40; friends++ {
			w := upgraded(t, friends, old)
			want := old
			if moves {
				want = AutoCode(friends, PriorAvailability, DefaultTarget).Code
			}
			if got := w.plan(1).Reach.Code; got != want || w.groups[1][0].Moving != moves {
				t.Errorf("%v with %d friends becomes %v, moving %v; want %v", old, friends, got, w.groups[1][0].Moving, want)
			}
		}
	}
}

func TestAMoveWaitsForRoomWhileNewArchivesGetTheSaferCode(t *testing.T) {
	w := upgraded(t, 5, Code{3, 5})
	for i := range w.homes {
		w.homes[i].Free = 1.4e9 // each holder of 2/4 needs half of 3 GB
	}
	if plan := w.expect(Open); plan.Reach.Code != (Code{2, 4}) {
		t.Errorf("%+v", plan)
	}
	for slot := range 3 {
		w.holder(slot).Free = 2e9
		w.expect()
	}
	w.holder(3).Free = 2e9
	w.expect(Move)
}

func TestAFriendsNightAwayCostsNoSecondUpload(t *testing.T) {
	w := upgraded(t, 4, Code{2, 3})
	w.home(5).Away = 8 * time.Hour
	w.expect()
	w.home(5).Away = 0
	if plan := w.expect(Open, Move); plan.Reach.Code != (Code{2, 4}) {
		t.Errorf("%+v", plan)
	}
}

func TestAFourthFriendWithASmallDiskStillCounts(t *testing.T) {
	w := filled(t, 4, Code{})
	w.join().Free = 1 << 30
	if plan := w.expect(Open, Move); plan.Reach.Code != (Code{2, 4}) {
		t.Errorf("%+v", plan)
	}
}

func TestANewFriendNeverRaisesTheRisk(t *testing.T) {
	for name, alter := range map[string]func(*Home){
		"like the others": func(*Home) {},
		"small disk":      func(h *Home) { h.Free = 1 << 30 },
		"huge disk":       func(h *Home) { h.Free = 1 << 46 },
		"often asleep":    func(h *Home) { h.Availability = 0.3 },
	} {
		w := newWorld(t, 2, Code{})
		limit := 1.0
		for friends := 2; friends <= 30; friends++ {
			alter(w.join())
			if friends >= 4 {
				limit = min(limit, 0.001)
			}
			code := w.plan(1).Reach.Code
			if defaultRisk(code) > limit {
				t.Errorf("%s: %d friends get %v, whose risk is over %g", name, friends, code, limit)
			}
			limit = defaultRisk(code)
		}
	}
}
