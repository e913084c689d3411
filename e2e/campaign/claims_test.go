//go:build linux

package main

import (
	"errors"
	"strings"
	"testing"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/block"
)

var testHomes = [...]*home{{name: "a"}, {name: "b"}, {name: "c"}, {name: "d"}}

// censusOf has the blocks of one archive at 2/3, from a text such as "a0 b1": the home a
// has slot 0, and b slot 1.
func censusOf(places string) census {
	c := census{}
	for place := range strings.FieldsSeq(places) {
		found := foundBlock{Shelf: block.Shelf{Group: 1, Slot: place[1] - '0'}, k: 2, n: 3, home: testHomes[place[0]-'a']}
		c[block.ArchiveID{}] = append(c[block.ArchiveID{}], found)
	}
	return c
}

func TestTheCensusCountsEachHomeAndEachSlotOnce(t *testing.T) {
	for places, want := range map[string]int{
		"":            -1,
		"a0 b0 c0":    -1,
		"a0 a1 a2":    0,
		"a0 b1":       0,
		"a0 a1 b0":    0,
		"a0 a1 b2 c2": 0,
		"a0 b1 c2":    1,
		"a0 a1 b0 c2": 1,
		"a0 b1 c2 d2": 1,
	} {
		spare, complete := censusOf(places).spare(block.ArchiveID{})
		if spare != want || complete != (want == 1) {
			t.Errorf("%q has %d to spare, and complete is %t; want %d", places, spare, complete, want)
		}
	}
}

func TestEachClaimIsHeldToItsCensusOnceItIsDue(t *testing.T) {
	const all, two, one = "a0 b1 c2", "a0 b1", "a0"
	for _, c := range []struct {
		name                          string
		stored, confirmable, readable string
		stage                         archive.Stage
		obstacle                      error
		claims                        claims
		// falseFrom is the deadline from which the claims break the rule, or nothingDue if they never do.
		falseFrom due
	}{
		{"all is well", all, all, all, archive.Safe, nil, claims{true, archive.Bytes{Safe: 100}, 1, 1, 100, 0}, nothingDue},
		{"one home is away", all, two, two, archive.Safe, nil, claims{true, archive.Bytes{Safe: 100}, 1, 0, 100, 0}, nothingDue},
		{"laptops sleep", all, all, one, archive.Safe, nil, claims{ok: true, delayed: 100}, nothingDue},
		{"it admits a loss", one, one, one, archive.Unreachable, errors.New("no holders"), claims{}, nothingDue},
		{"ok with too few in reach", all, one, one, archive.Safe, nil, claims{ok: true}, confirmedDue},
		{"ok without a disk", all, all, all, archive.Safe, errors.New("no disk"), claims{ok: true}, confirmedDue},
		{"readable on sleeping laptops", all, all, one, archive.Safe, nil, claims{readable: 100}, confirmedDue},
		{"confirmed by silent homes", all, one, one, archive.Safe, nil, claims{delayed: 100}, confirmedDue},
		{"a silent home to spare", all, two, two, archive.Safe, nil, claims{confirmedSpare: 1}, confirmedDue},
		{"a lost home to spare", two, two, two, archive.Offsite, nil, claims{storedSpare: 1}, storedDue},
		{"listed as safe", two, two, two, archive.Safe, nil, claims{}, storedDue},
		{"listed as offsite", one, one, one, archive.Offsite, nil, claims{}, storedDue},
		{"counted as safe", two, two, two, archive.Offsite, nil, claims{stages: archive.Bytes{Offloaded: 100}}, storedDue},
		{"counted as offsite", one, one, one, archive.Buffered, nil, claims{stages: archive.Bytes{Offsite: 100}}, storedDue},
	} {
		found := truth{
			archives:    []listedArchive{{Info: archive.Info{Size: 100, Stage: c.stage}}},
			stored:      censusOf(c.stored),
			confirmable: censusOf(c.confirmable),
			readable:    censusOf(c.readable),
			obstacle:    c.obstacle,
		}
		for _, d := range []due{nothingDue, confirmedDue, storedDue} {
			wantFalse := c.falseFrom != nothingDue && d >= c.falseFrom
			if err := found.judge(c.claims, d); (err != nil) != wantFalse {
				t.Errorf("%s, at deadline %d: %v", c.name, d, err)
			}
		}
	}
}
