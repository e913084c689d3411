package gather

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"testing"
	"testing/synctest"

	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/lan"
	"github.com/porch-backup/porch/scheduler"
)

func TestSourcesThatAnswerComeFirstAndDistanceCountsLeast(t *testing.T) {
	want := []sourceRank{{}, {distance: 2}, {unstarted: true}, {unlikely: true}, {silent: true}, {silent: true, unlikely: true}}
	got := slices.Clone(want)
	slices.Reverse(got)
	slices.SortFunc(got, sourceRank.compare)
	if !slices.Equal(got, want) {
		t.Errorf("got %+v", got)
	}
}

func TestASlotIsFetchedOnceAndTheDepotOnlyIfAllowed(t *testing.T) {
	sources := []source{{slot: 0, home: 7}, {slot: 1}, {slot: 1, home: 8}}
	for _, c := range []struct {
		taken    block.Slots
		useDepot bool
		want     int
	}{{0b00, true, 0}, {0b01, true, 1}, {0b01, false, 2}, {0b11, true, -1}} {
		if got := nextSource(sources, c.taken, c.useDepot); got != c.want {
			t.Errorf("%+v: got %d", c, got)
		}
	}
}

func TestOnlyAHoldersOwnWordMakesAnArchiveLost(t *testing.T) {
	bad := fmt.Errorf("%w: wrong root", block.ErrBad)
	const spareHome = 99
	type answer struct {
		source
		holder bool
		err    error
	}
	holder := func(slot uint8, err error) answer { return answer{source{slot, 1}, true, err} }
	former := func(slot uint8, err error) answer { return answer{source{slot, 2}, false, err} }
	depot := func(slot uint8, err error) answer { return answer{source{slot, 0}, false, err} }
	for name, c := range map[string]struct {
		inDepot block.Slots
		third   []answer // slot 0 gives its block, and slot 1 has none
		want    error
	}{
		"it has none":                   {0, []answer{holder(2, wire.NotFound)}, lan.ErrOffsiteLost},
		"it gives a bad one":            {0, []answer{holder(2, bad)}, lan.ErrOffsiteLost},
		"the slot has no holder":        {0, []answer{former(2, io.EOF)}, lan.ErrOffsiteLost},
		"it is silent":                  {0, []answer{holder(2, io.EOF)}, lan.ErrOffsiteUnknown},
		"it refuses for another reason": {0, []answer{holder(2, wire.Stranger)}, lan.ErrOffsiteUnknown},
		"a spare is silent":             {0, []answer{holder(2, wire.NotFound), {source{2, spareHome}, false, io.EOF}}, lan.ErrOffsiteUnknown},
		"a spare has none":              {0, []answer{holder(2, wire.NotFound), {source{2, spareHome}, false, wire.NotFound}}, lan.ErrOffsiteLost},
		"its computer sleeps":           {0, []answer{holder(2, wire.Unavailable)}, lan.ErrOffsiteUnknown},
		"a former holder's sleeps":      {0, []answer{holder(2, wire.NotFound), former(2, wire.Unavailable)}, lan.ErrOffsiteUnknown},
		"the depot was not asked":       {0b100, []answer{holder(2, wire.NotFound)}, lan.ErrOffsiteUnknown},
		"the depot has none either":     {0b100, []answer{holder(2, wire.NotFound), depot(2, wire.NotFound)}, lan.ErrOffsiteLost},
	} {
		var all answers
		for _, a := range append(c.third, holder(0, nil), holder(1, wire.NotFound)) {
			all.note(outcome{a.source, a.err}, a.holder, a.home == spareHome)
		}
		if got := all.verdict(buffer.Placement{K: 2, N: 3, Depot: buffer.Stock{Kept: c.inDepot}}); !errors.Is(got, c.want) {
			t.Errorf("%s: got %v", name, got)
		}
	}
}

func TestOnlyAMoreUrgentGatherInterruptsAnother(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var g Gatherer
		running, end, err := g.takeTurn(t.Context(), scheduler.Rescue)
		if err != nil {
			t.Fatal(err)
		}
		wait := func(class scheduler.Class) {
			go func() {
				if _, end, err := g.takeTurn(context.Background(), class); err == nil {
					end()
				}
			}()
			synctest.Wait()
		}
		wait(scheduler.Background)
		wait(scheduler.Rescue)
		if running.Err() != nil {
			t.Error("a gather that was no more urgent interrupted it")
		}
		wait(scheduler.Restore)
		if running.Err() == nil {
			t.Error("a restore did not interrupt it")
		}
		end()
	})
}
