package protection

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/model"
)

var (
	fresh  = Evidence{Confirmed: true}
	silent = Evidence{Confirmed: true, Unanswered: time.Minute}
	asleep = Evidence{Confirmed: true, Delayed: true}
	lost   = Evidence{Lost: true}
)

func TestAHoldersWordCountsOnlyWhileItIsFresh(t *testing.T) {
	for _, c := range []struct {
		evidence Evidence
		want     State
	}{
		{Evidence{}, Asking},
		{Evidence{Unanswered: time.Second}, Asking},
		{Evidence{Unanswered: 16 * time.Second}, Silent},
		{Evidence{Confirmed: true, Age: 10 * time.Minute}, Readable},
		{Evidence{Confirmed: true, Age: 10 * time.Minute, Unanswered: time.Second}, Readable},
		{Evidence{Confirmed: true, Age: 12 * time.Minute}, Silent},
		{Evidence{Confirmed: true, Unanswered: 16 * time.Second}, Silent},
		{Evidence{Confirmed: true, Unanswered: 16 * time.Second, Answers: true}, Unsure},
		{Evidence{Confirmed: true, Answers: true, DiskTrouble: true}, DiskTrouble},
		{Evidence{Confirmed: true, Delayed: true}, Delayed},
		{Evidence{Confirmed: true, Delayed: true, FailedAudit: true}, FailedAudit},
		{Evidence{Confirmed: true, Lost: true}, Lost},
	} {
		if got := c.evidence.State(time.Minute); got != c.want {
			t.Errorf("%+v is %s, want %s", c.evidence, got, c.want)
		}
	}
}

// factsOf has 100 bytes at 3/5, with a block at each of the homes 1 to 5.
func factsOf(placed, depot block.Slots, evidence ...Evidence) Facts {
	f := Facts{
		Spreads:   map[buffer.Spread]int64{{Vault: "laptop", Group: 1, K: 3, Placed: placed, Depot: depot}: 100},
		Groups:    map[block.GroupID][]Slot{},
		Heartbeat: time.Second,
	}
	for i, e := range evidence {
		f.Groups[1] = append(f.Groups[1], Slot{Holder: model.HomeID(i + 1), Evidence: e})
	}
	return f
}

func TestStoredReadableAndUnknownAreKeptApart(t *testing.T) {
	withDepot := func(f Facts) Facts {
		f.DepotAnswers = true
		return f
	}
	for _, c := range []struct {
		name              string
		facts             Facts
		bytes             Bytes
		stored, confirmed int
		unconfirmed       []model.HomeID
	}{
		{"all answer", factsOf(0b11111, 0, fresh, fresh, fresh, fresh, fresh), Bytes{Readable: 100}, 2, 2, nil},
		{"one is silent", factsOf(0b11111, 0, silent, fresh, fresh, fresh, fresh), Bytes{Readable: 100}, 2, 1, []model.HomeID{1}},
		{"three are silent", factsOf(0b11111, 0, silent, silent, silent, fresh, fresh), Bytes{Unknown: 100}, 2, 0, []model.HomeID{1, 2, 3}},
		{"three sleep", factsOf(0b11111, 0, asleep, asleep, asleep, fresh, fresh), Bytes{Delayed: 100}, 2, 2, nil},
		{"one is lost, and the catalogue lags", factsOf(0b11111, 0, lost, fresh, fresh, fresh, fresh), Bytes{Readable: 100}, 1, 1, nil},
		{"the silent ones hold nothing of it", factsOf(0b11100, 0, silent, silent, fresh, fresh, fresh), Bytes{Readable: 100}, 0, 0, nil},
		{"those that answer hold too little", factsOf(0b00111, 0, silent, fresh, fresh, fresh, fresh), Bytes{Unknown: 100}, 0, 0, []model.HomeID{1}},
		{"its group is closed", factsOf(0b11111, 0), Bytes{Unknown: 100}, 2, 0, nil},
		{"the depot stands in", withDepot(factsOf(0b11000, 0b00001, lost, lost, lost, fresh, fresh)), Bytes{Readable: 100}, 0, 0, nil},
		{"the depot repeats a holder", withDepot(factsOf(0b11000, 0b10000, lost, lost, lost, fresh, fresh)), Bytes{Unknown: 100}, 0, 0, nil},
		{"the depot is down", factsOf(0b11000, 0b00111, lost, lost, lost, fresh, fresh), Bytes{Unknown: 100}, 0, 0, nil},
	} {
		r := Assess(c.facts)
		if r.Bytes != c.bytes || r.Vaults["laptop"] != c.bytes {
			t.Errorf("%s: the bytes are %+v, and the vault's %+v; want %+v", c.name, r.Bytes, r.Vaults["laptop"], c.bytes)
		}
		if r.StoredSpare != c.stored || r.ConfirmedSpare != c.confirmed || !slices.Equal(r.Unconfirmed, c.unconfirmed) {
			t.Errorf("%s: %d and %d to spare, and %v unconfirmed; want %d, %d and %v",
				c.name, r.StoredSpare, r.ConfirmedSpare, r.Unconfirmed, c.stored, c.confirmed, c.unconfirmed)
		}
	}
}

func TestASilenceNeverMakesAHomeLookSafer(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	kinds := []Evidence{fresh, fresh, fresh, asleep, silent, lost}
	for range 2000 {
		evidence := make([]Evidence, 5)
		for i := range evidence {
			evidence[i] = kinds[random.IntN(len(kinds))]
		}
		f := factsOf(block.Slots(random.IntN(32)), 0, evidence...)
		f.Spreads[buffer.Spread{Vault: "desktop", Group: 1, K: 3, Placed: block.Slots(random.IntN(32))}] = 10
		before := Assess(f)
		f.Groups[1][random.IntN(5)].Evidence.Unanswered = time.Minute
		after := Assess(f)
		safer := after.Readable > before.Readable || after.Unknown < before.Unknown || after.ConfirmedSpare > before.ConfirmedSpare
		if safer || after.StoredSpare != before.StoredSpare || after.Readable+after.Delayed+after.Unknown != 110 {
			t.Fatalf("from %+v to %+v, with %+v", before, after, f)
		}
	}
}
