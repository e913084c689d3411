package election

import (
	"testing"
	"time"

	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
)

func TestEachBranchHasOneVote(t *testing.T) {
	// Home 1 coordinates, and invited 2, 3 and 4. Home 4 brought in 5, 6 and 7.
	e := Electorate{{Home: 1, Branch: 1}, {Home: 2, Branch: 2}, {Home: 3, Branch: 3}}
	for id := model.HomeID(4); id <= 7; id++ {
		e = append(e, Voter{Home: id, Branch: 4})
	}
	for _, c := range []struct {
		homes []model.HomeID
		want  bool
	}{
		{[]model.HomeID{4, 5, 6, 7}, false},
		{[]model.HomeID{3, 4, 5, 6, 7}, false},
		{[]model.HomeID{2, 3, 7}, false},
		{[]model.HomeID{2, 3, 6, 7}, true},
		{[]model.HomeID{1, 2, 3}, true},
	} {
		if got := e.IsMajority(c.homes); got != c.want {
			t.Errorf("%v are a majority: %v", c.homes, got)
		}
	}
	if e[:2].IsMajority([]model.HomeID{2}) || e[1:2].IsMajority([]model.HomeID{2}) {
		t.Error("one home is a majority")
	}
}

func TestHomesVoteAfterFourDaysOrWhenAskedAfterFiveMinutes(t *testing.T) {
	p := Position{
		Electorate: Electorate{{Home: 2}},
		Patience:   PatienceOf(circle.Charter{Heartbeat: circle.DefaultHeartbeat, GoneAfter: circle.DefaultGoneAfter}),
	}
	for _, c := range []struct {
		silence time.Duration
		asked   bool
		want    Answer
	}{
		{0, true, StillCoordinated},
		{4 * time.Minute, true, TooSoon},
		{5 * time.Minute, true, Yes},
		{95 * time.Hour, false, TooSoon},
		{96 * time.Hour, false, Yes},
	} {
		p.Silence = c.silence
		if got := p.Vote(Request{circle.Proposal{Host: 2, Grounds: circle.ByVote}, c.asked}); got != c.want {
			t.Errorf("%+v gives %d", c, got)
		}
	}
}

func TestAHomeThatCanBeDialledIsPreferred(t *testing.T) {
	dialable, hidden := Candidate{Home: 5, Dialable: true}, Candidate{Home: 2}
	if !dialable.Before(hidden) || hidden.Before(dialable) || !hidden.Before(Candidate{Home: 3}) {
		t.Error("the order is wrong")
	}
}
