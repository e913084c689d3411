package events

import (
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/units"
)

func TestEachChangeIsToldOnceAndAMissingDiskInventsNone(t *testing.T) {
	var (
		detector changeDetector
		laptop   = status.Vault{Name: "laptop", Paired: true, LastSnapshot: 1, Stage: archive.Safe, TrashBytes: 5}
		farm     = status.Home{ID: 2, Name: "Farm", Holder: true, Online: true}
		s        = status.Status{Circle: status.Circle{Coordinated: true}}
	)
	then := func(want ...string) {
		t.Helper()
		s.Vaults, s.Circle.Members = []status.Vault{laptop}, []status.Home{farm}
		if !s.Buffer.Ready {
			s.Vaults = []status.Vault{{Name: laptop.Name, Paired: true}}
		}
		var got []string
		for _, e := range slices.Concat(detector.next(s), detector.next(s)) {
			got = append(got, e.Text)
		}
		if !slices.Equal(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
	then("Porch started.")
	s.Buffer.Ready = true
	then()
	laptop.LastSnapshot, laptop.Stage = 2, archive.Buffered
	then("laptop made a backup.")
	laptop.Stage, farm.Online = archive.Safe, false
	then("Farm went away.", "laptop is safe in the other homes.")
	farm.Holder = false
	weak := []status.Concern{status.Concernf(status.Weakened, "a home is lost; invite another")}
	s.Concerns = weak
	then("Farm has been away for so long that it counts as lost.", "A home is lost.")
	s.Buffer.Ready, s.Concerns = false, []status.Concern{status.Concernf(status.Disk, "the disk has gone")}
	then("The disk has gone.")
	s.Buffer.Ready, s.Concerns = true, weak
	then("The disk is ready.")
	s.Concerns, laptop.Quiet = nil, true
	then("laptop has stopped backing up.", "No spare pieces are missing any more.")
}

func TestHistoryKeepsAWeek(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var (
			log Log
			s   status.Status
		)
		send := func(rate int64, length time.Duration) {
			for range length / time.Minute {
				time.Sleep(time.Minute - time.Millisecond)
				s.WAN.SentBytes += 60 * rate
				log.Observe(s)
				time.Sleep(time.Millisecond)
			}
		}
		nights := func(at time.Time) string { return map[bool]string{true: "off"}[at.UTC().Hour() < 6] }
		log.Observe(s)
		send(100e6, 25*time.Minute)
		h := log.History(nights)
		if rates := h.SendRates[steps-4:]; rates[0] != nil || *rates[1] != 100e6 || *rates[3] != 100e6 {
			t.Errorf("after 25 minutes the last rates are %v, %d and %d", rates[0], *rates[1], *rates[3])
		}
		send(1000, 7*units.Day+12*time.Hour)
		h = log.History(nights)
		if i := slices.IndexFunc(h.SendRates, func(rate *int64) bool { return rate == nil || *rate != 1000 }); i >= 0 {
			t.Errorf("step %d is not of this week", i)
		}
		if end := h.Start + steps*h.StepSeconds - time.Now().Unix(); end != 5*60 {
			t.Errorf("the last step ends in %d s", end)
		}
		if w := h.Windows; len(w) != 7 || w[3].To-w[3].From != 6*3600 || w[3].From%86400 != 0 {
			t.Errorf("the nights are %v", w)
		}
		if e := log.Recent(); len(e) != 1 || time.Now().Unix()-e[0].Time != (7*24+12)*3600+25*60 {
			t.Errorf("the events are %v", e)
		}
	})
}
