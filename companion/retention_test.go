package companion

import (
	"slices"
	"testing"
	"time"

	"github.com/porch-backup/porch/companion/scenetest"
	"github.com/porch-backup/porch/companion/schedule"
	"github.com/porch-backup/porch/companion/snapshot"
	"github.com/porch-backup/porch/internal/archive"
)

func TestAnEarlierSnapshotStaysUntilItsFoldersAreOffsiteAgain(t *testing.T) {
	s := scenetest.New(t)
	s.Store.Circle = true
	s.Write("a/file", []byte("a"))
	s.Write("b/file", []byte("b"))
	backUp := func(names ...string) *snapshot.Snapshot {
		o := s.Options()
		o.Paths = nil
		for _, name := range names {
			o.Paths = append(o.Paths, s.Path(name))
		}
		return s.BackupWith(o).Snapshot
	}
	sendOffsite := func() {
		for _, a := range s.Store.Live() {
			a.Stage = archive.Offsite
		}
	}
	older := backUp("a")
	newer := backUp("a")
	sendOffsite()
	plan := schedule.Plan{Keep: snapshot.Policy{Last: 1}}
	plan.Earlier = []schedule.Earlier{{Paths: []schedule.Path{schedule.Path(s.Path("a"))}, Until: time.Now()}}
	current := backUp("a", "b")
	expect := func(want ...archive.Name) {
		t.Helper()
		if got, err := expired(t.Context(), s.Open(), plan, current.Series()); err != nil || !slices.Equal(got, want) {
			t.Errorf("it forgets %v, not %v: %v", got, want, err)
		}
	}
	expect(older.Archive.Name)
	sendOffsite()
	backUp("a") // by hand, after it left the schedule
	expect(older.Archive.Name, newer.Archive.Name)
	plan.Keep = snapshot.Policy{}
	expect()
}

func TestARecoveredPlanIsPausedAndKeepsNoLess(t *testing.T) {
	stored := schedule.Default()
	stored.Paths = []schedule.Path{`C:\Users\me`}
	stored.Keep.Yearly = 30
	if got := recoveredPlan(schedule.Plan{}, stored, time.Now()); len(got.Paths) > 0 || !slices.Equal(got.Paused, stored.Paths) || got.Keep != stored.Keep {
		t.Errorf("a new computer gets %+v", got)
	}
	own := schedule.Default()
	own.Paths = []schedule.Path{"/home/me"}
	own.Keep.Daily = 90
	got := recoveredPlan(own, stored, time.Now())
	if !slices.Equal(got.Paths, own.Paths) || got.Keep.Yearly != 30 || got.Keep.Daily != 90 {
		t.Errorf("a computer with a plan gets %+v", got)
	}
	stored.Keep = snapshot.Policy{}
	if got := recoveredPlan(own, stored, time.Now()); got.Keep != stored.Keep {
		t.Errorf("a plan to keep everything becomes %v", got.Keep)
	}
}
