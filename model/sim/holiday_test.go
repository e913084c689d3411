package sim

import (
	"testing"

	"github.com/porch-backup/porch/model"
)

func TestASpareStepsInOnlyAfterAnHourAndForOneSlot(t *testing.T) {
	always := timeline{{0, never}}
	away := func(from, to float64) timeline { return timeline{{from, to}}.gaps() }
	for name, c := range map[string]struct {
		holders  []timeline
		spare    timeline
		safe     float64
		atSpares int
	}{
		"nobody is away":             {[]timeline{always, always, always, always}, always, 10.25, 0},
		"one has just gone":          {[]timeline{always, always, always, away(10, 100)}, always, 11.25, 1},
		"one has long been away":     {[]timeline{always, always, always, away(0, 100)}, always, 10.5, 1},
		"it is back within the hour": {[]timeline{always, always, always, away(10, 10.5)}, always, 10.75, 0},
		"the spare is away too":      {[]timeline{always, always, always, away(0, 100)}, away(0, 20), 20.25, 1},
		"two are away":               {[]timeline{always, always, away(0, 100), away(0, 50)}, always, 50.25, 1},
		"fewer than k are there":     {[]timeline{always, away(0, 30), away(0, 30), away(0, 100)}, always, 30.5, 1},
	} {
		o := newHolidayOwner(model.Code{K: 2, N: 4}, always, c.holders, []timeline{c.spare})
		if safe, atSpares := o.backUp(10); safe != c.safe || atSpares != c.atSpares {
			t.Errorf("%s: safe at %v with %d blocks at spares, want %v with %d", name, safe, atSpares, c.safe, c.atSpares)
		}
	}
}

func TestOneSpareShortensTheLongWaitsForFewBlocks(t *testing.T) {
	h := Holiday{Seed: 1, Homes: 100, Days: 365, Routers: Households, Code: model.Code{K: 3, N: 5}}
	without := h.Run()
	h.Spares = 1
	with := h.Run()
	if without.Extra != 0 || with.Extra == 0 || with.Extra > 0.1 {
		t.Errorf("%v extra blocks without a spare, and %v with one", without.Extra, with.Extra)
	}
	if before, after := without.Safe.Quantile(0.9), with.Safe.Quantile(0.9); after > before/4 {
		t.Errorf("nine in ten are safe within %v hours without a spare, and %v with one", before, after)
	}
}
