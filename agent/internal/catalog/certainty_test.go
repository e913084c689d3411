package catalog

import (
	"testing"
	"time"
)

func TestACatalogueIsTrustedOnlyAsFarAsItsHoldersHaveListed(t *testing.T) {
	var (
		complete    = Certainty{Ready: true}
		partial     = Certainty{Ready: true, Partial: true}
		blind       = Certainty{Ready: true, Partial: true, Blind: true}
		notYet      = Certainty{Partial: true}
		notYetBlind = Certainty{Partial: true, Blind: true}
	)
	// Each case begins with a 3/5 group whose holders have all listed, and no depot.
	for _, c := range []struct {
		name string
		edit func(*Progress, *GroupProgress)
		want Certainty
	}{
		{"all have listed", func(*Progress, *GroupProgress) {}, complete},
		{"no group is being rebuilt", func(p *Progress, _ *GroupProgress) { p.Groups = nil }, Certainty{Ready: true, Settled: true}},
		{"the home was only just recovered", func(p *Progress, _ *GroupProgress) { p.Unreviewed = true }, notYetBlind},
		{"three have listed, and agree", func(_ *Progress, g *GroupProgress) { g.Listed, g.Tried = 3, 3 }, complete},
		{"a fragment remains when all have listed", func(p *Progress, _ *GroupProgress) { p.Fragments = 1 }, complete},
		{"a silent holder may complete a fragment", func(p *Progress, g *GroupProgress) { g.Listed, p.Fragments = 4, 1 }, partial},
		{"that holder has not been tried", func(p *Progress, g *GroupProgress) { g.Listed, g.Tried, p.Fragments = 4, 4, 1 }, notYet},
		{"three are silent", func(_ *Progress, g *GroupProgress) { g.Listed = 2 }, notYetBlind},
		{"three have been silent for a while", func(p *Progress, g *GroupProgress) { g.Listed, p.Elapsed = 2, 2*time.Minute }, blind},
		{"three are silent, and the depot has blocks", func(p *Progress, g *GroupProgress) { g.Listed, p.Depot.HasBlocks = 2, true }, blind},
		{"the depot is unasked, but no slot was lost", func(p *Progress, _ *GroupProgress) { p.Depot = DepotProgress{} }, complete},
		{"the depot is unasked, and a slot was lost", func(p *Progress, g *GroupProgress) { p.Depot, g.Changed = DepotProgress{}, 1 }, notYetBlind},
		{"the depot is down, and a slot was lost", func(p *Progress, g *GroupProgress) { p.Depot.Listed, g.Changed = false, 1 }, blind},
		{"a former holder may complete a fragment", func(p *Progress, g *GroupProgress) { g.Extra.Online, p.Fragments = 1, 1 }, partial},
		{"a former holder that is there has not been asked", func(_ *Progress, g *GroupProgress) { g.Extra = ExtraProgress{1, 1, 1, 1} }, notYet},
		{"one that seems away could add nothing", func(_ *Progress, g *GroupProgress) { g.Extra.Untried, g.Changed = 1, 2 }, complete},
		{"it could complete a fragment", func(p *Progress, g *GroupProgress) { g.Extra.Untried, p.Fragments = 1, 1 }, notYet},
		{"former holders could have a whole archive", func(_ *Progress, g *GroupProgress) { g.Extra.Untried, g.Changed = 1, 3 }, notYet},
		{"a silent former holder may come back", func(p *Progress, g *GroupProgress) { g.Extra.Members, g.Changed, p.Fragments = 1, 1, 1 }, partial},
		{"it has had its time", func(p *Progress, g *GroupProgress) { g.Extra.Online, p.Fragments, p.SinceLoss = 1, 1, 2*time.Hour }, complete},
		{"a silent spare may come back", func(p *Progress, g *GroupProgress) { g.Extra.Members, p.Fragments = 1, 1 }, partial},
		{"a second group is silent", func(p *Progress, _ *GroupProgress) { p.Groups = append(p.Groups, GroupProgress{K: 1, N: 2}) }, notYetBlind},
	} {
		p := Progress{
			Groups:   []GroupProgress{{K: 3, N: 5, Listed: 5, Tried: 5}},
			Depot:    DepotProgress{Tried: true, Listed: true},
			ListTime: time.Hour,
		}
		c.edit(&p, &p.Groups[0])
		if got := Judge(p); got != c.want {
			t.Errorf("%s: got %+v, want %+v", c.name, got, c.want)
		}
	}
}
