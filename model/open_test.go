package model

import (
	"slices"
	"strings"
	"testing"
	"time"
)

func TestALoneHomeGoesOffsiteWithItsFirstFriend(t *testing.T) {
	w := newWorld(t, 1, Code{})
	if plan := w.expect(); !strings.Contains(plan.Problem, "nothing is offsite") {
		t.Errorf("problem %q", plan.Problem)
	}
	w.join()
	if plan := w.expect(Open); plan.Reach.Code != (Code{1, 1}) || plan.Problem != "" {
		t.Errorf("%+v", plan)
	}
}

func TestAGrowingCircleMovesOnlyForMuchBetterCodes(t *testing.T) {
	w := newWorld(t, 1, Code{})
	for range 100 {
		w.join()
		w.plan(1)
	}
	var codes []Code
	for _, g := range w.groups[1] {
		if codes = append(codes, g.Code); g.Moving == g.Current {
			t.Errorf("%v: moving %v, current %v", g.Code, g.Moving, g.Current)
		}
	}
	if want := []Code{{1, 1}, {1, 2}, {2, 4}, {6, 10}}; !slices.Equal(codes, want) {
		t.Errorf("codes %v, want %v", codes, want)
	}
}

func TestTheCodeFollowsAvailabilityWithoutFlapping(t *testing.T) {
	for _, homes := range []int{4, 6, 12, 100} {
		w := filled(t, homes, Code{})
		set := func(p float64) int {
			for i := range w.homes {
				w.homes[i].Availability = p
			}
			return len(w.plan(1).Changes)
		}
		for percent := 90; percent >= 30; percent-- {
			p := float64(percent) / 100
			set(p + 0.01)
			set(p)
			set(p + 0.01)
			if set(p)+set(p+0.01) > 0 {
				t.Fatalf("%d homes flap at %v: %+v", homes, p, w.current(1).Code)
			}
		}
		if reach := w.plan(1).Reach; reach.Availability < 0.6 {
			t.Errorf("%d homes at 31%% stay with %+v", homes, reach)
		}
	}
}

func TestHolidaysDoNotChangeTheCode(t *testing.T) {
	w := newWorld(t, 200, Code{})
	for i := range w.homes {
		w.homes[i].Availability = 0.77
	}
	w.expect(Open)
	for slot := range 8 {
		w.holder(slot).Availability = 0.3
	}
	for i := 100; i < 110; i++ {
		w.homes[i].Availability = 0.2
	}
	if plan := w.expect(); plan.Reach.Availability > 0.6 {
		t.Errorf("the dip is not reported: %+v", plan.Reach)
	}
}

func TestAFixedCodeWaitsForEnoughHomes(t *testing.T) {
	w := newWorld(t, 3, Code{3, 5})
	if plan := w.expect(); !strings.Contains(plan.Problem, "3/5 needs 5 other homes with room and the circle has 2") {
		t.Errorf("problem %q", plan.Problem)
	}
	w.join()
	w.join()
	w.join().Away = time.Hour
	w.expect(Open)
}

func TestAskingForAnotherCodeMovesTheArchives(t *testing.T) {
	w := filled(t, 6, Code{})
	w.home(1).Asks = Code{2, 4}
	w.expect() // That is the code it has.
	w.home(1).Asks = Code{4, 9}
	if plan := w.expect(); !strings.Contains(plan.Problem, "still use 2/4") {
		t.Errorf("problem %q", plan.Problem)
	}
	w.home(1).Asks = Code{1, 3}
	w.expect(Open, Move)
	w.home(1).Asks = Code{}
	w.expect(Open, Move)
}

func TestAFullHolderGetsNoNewArchivesAndKeepsTheOld(t *testing.T) {
	for name, fill := range map[string]func(*world){
		"disk":       func(w *world) { w.holder(0).Free = 0 },
		"fair share": func(w *world) { w.current(1).Slots[0].Holder.Full = true },
	} {
		w := filled(t, 9, Code{3, 5})
		full := w.holder(0).ID
		fill(w)
		if w.expect(Open); w.current(1).names(full) || !w.groups[1][0].names(full) {
			t.Errorf("%s: %+v", name, w.groups[1])
		}
		w.groups[1][0].Slots[0].Holder.Blocks = 50
		w.expect(Assign)
	}
}

func TestAShrunkenCircleOpensASmallerGroup(t *testing.T) {
	w := filled(t, 5, Code{})
	w.holder(0).Away = DefaultGoneAfter
	if plan := w.expect(Lose, Open); plan.Reach.Code != (Code{1, 2}) {
		t.Errorf("%+v", plan)
	}
}

func TestALostSlotWaitsForAHomeThatIsAwayForTheNight(t *testing.T) {
	w := filled(t, 6, Code{})
	spare := w.home(6)
	spare.Away, w.holder(0).Away = 8*time.Hour, DefaultGoneAfter
	w.expect(Lose)
	spare.Away = 0
	w.expect(Assign)
}
