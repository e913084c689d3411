package spare

import (
	"testing"

	"github.com/porch-backup/porch/model"
)

// With k above the number of spares, a spare is needed beside some holders, of which one must name it.
func TestASpareIsFindableOnlyIfEveryKSurvivorsCanNameIt(t *testing.T) {
	for _, c := range []struct {
		k, unaware, away int
		want             bool
	}{
		{3, 0, 1, true}, {3, 1, 1, true}, {3, 2, 1, false}, {3, 1, 2, false},
		{2, 0, 1, true}, {2, 1, 1, false},
		{1, 0, 1, true}, {1, 1, 1, false},
	} {
		if got := Findable(c.k, c.unaware, c.away); got != c.want {
			t.Errorf("%+v gives %t", c, got)
		}
	}
}

func TestTheSpareKeepsASlotTogetherAndFarAway(t *testing.T) {
	for want, candidates := range map[model.HomeID][]Candidate{
		0: nil,
		1: {{Home: 1, HasBlocks: true}, {Home: 6, Distance: 63}},
		2: {{Home: 2, Distance: 63}, {Home: 6, Distance: 1}},
		3: {{Home: 4}, {Home: 3}},
		7: {{Home: 1}, {Home: 9}, {Home: 7}},
	} {
		if got := Choose(5, candidates); got != want {
			t.Errorf("of %+v it chooses %d, want %d", candidates, got, want)
		}
	}
}
