package snapshot_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/porch-backup/porch/companion/scenetest"
	"github.com/porch-backup/porch/companion/snapshot"
	"github.com/porch-backup/porch/internal/archive"
)

func day(n int) time.Time { return time.Date(2031, 12, n, 12, 0, 0, 0, time.Local) }

// threeDays makes snapshots on the 1st, 2nd and 3rd, each with one data archive.
func threeDays(t *testing.T) (s *scenetest.Scene, made []scenetest.Made) {
	s = scenetest.New(t)
	for n := 1; n <= 3; n++ {
		s.Write("file", []byte{byte(n)})
		o := s.Options()
		o.Time = day(n)
		made = append(made, s.BackupWith(o))
	}
	return s, made
}

func expect(s *scenetest.Scene, spec string, want *snapshot.Snapshot, remark string, paths ...string) {
	s.T.Helper()
	got, err := snapshot.Choose(s.T.Context(), s.Open(), spec, paths, day(4))
	said := fmt.Sprint(got.Notes, err)
	if (want == nil) != (err != nil) || err == nil && got.ID() != want.ID() || !strings.Contains(said, remark) || remark == "" && len(got.Notes) > 0 {
		s.T.Errorf("%q gave %+v, saying %s", spec, got.Snapshot, said)
	}
}

func TestChoosingByIDAndByTime(t *testing.T) {
	t.Parallel()
	s, made := threeDays(t)
	for spec, want := range map[string]int{
		"latest": 2, strings.ToUpper(made[0].ID()[:8]): 0, "2031-12-02": 1, "2031-12-02 11:59": 0, "2031-12-02T12:00": 1,
		made[1].When(): 1, "yesterday": 2, "2d ago": 1, "49 hours ago": 0,
	} {
		expect(s, spec, made[want].Snapshot, "")
	}
	expect(s, "2031-11-30", nil, "the oldest is from 2031-12-01")
	expect(s, "02/12/2031", nil, "a date is written as")
	expect(scenetest.New(t), "latest", nil, "no snapshots yet")
}

func TestLatestIsTheNewestThatIsFinishedAndWhole(t *testing.T) {
	t.Parallel()
	s, made := threeDays(t)
	s.Write("other/x", nil)
	o := s.Options()
	o.Paths, o.Time = []string{s.Path("other")}, time.Unix(0, 0) // the clock has stopped
	other := s.BackupWith(o)
	expect(s, "latest", other.Snapshot, s.Source+" is not in snapshot "+other.ID()+", but in "+made[2].ID())
	expect(s, "latest", made[2].Snapshot, "", s.Path("file"))
	scenetest.Must(t, s.Store.Delete(t.Context(), other.Archive.Name))

	checkpoint := *made[0].Snapshot
	checkpoint.Sequence, checkpoint.Checkpoint = 1<<40, true
	scenetest.Must(t, checkpoint.Save(t.Context(), s.Open()))
	expect(s, "latest", made[2].Snapshot, "a later backup has not finished")

	data := s.Store.Live(archive.Data)
	data[2].Stage = archive.Unreachable
	expect(s, "latest", made[1].Snapshot, "the newest that is whole")
	expect(s, made[2].ID(), made[2].Snapshot, "")
	data[0].Deleted, data[1].Deleted = true, true
	expect(s, "latest", made[2].Snapshot, "no snapshot is whole")
}

func TestLocate(t *testing.T) {
	s := snapshot.Snapshot{Sources: []snapshot.Source{{"me", "/home/me"}, {"docs", "/home/me/docs"}}}
	got, err := s.Locate([]string{"docs/a/", "/docs/a", "/home/me/docs/a", "/home/me/x", "me/../docs", "/"})
	if want := []string{"docs/a", "docs/a", "docs/a", "me/x", "docs", ""}; err != nil || !slices.Equal(got, want) {
		t.Errorf("got %q, %v", got, err)
	}
	if _, err := s.Locate([]string{"/home/mean"}); err == nil || !strings.Contains(err.Error(), "which holds me (/home/me)") {
		t.Error(err)
	}
}

func TestPolicy(t *testing.T) {
	var series []*snapshot.Snapshot
	for i, at := range []string{
		"2029-06-01 10", "2030-01-05 10", "2030-12-31 10", "2031-02-10 10", "2031-03-02 10", // a Sunday
		"2031-03-03 09", "2031-03-03 10", "2031-03-04 10c", "2031-03-05 10", "2031-03-05 11", "2031-03-06 10c",
	} {
		at, checkpoint := strings.CutSuffix(at, "c")
		when, _ := time.Parse("2006-01-02 15", at)
		series = append(series, &snapshot.Snapshot{Time: when, Checkpoint: checkpoint, Archive: archive.Info{Name: archive.Name{Hash: archive.Hash{byte(i)}}}})
	}
	for policy, want := range map[snapshot.Policy]string{
		{}:                    "KKKKKKK.KKK",
		{Last: 3}:             "......K.KKK",
		{Hourly: 2}:           "........KKK",
		{Daily: 3}:            "....K.K..KK",
		{Weekly: 3}:           "...KK....KK",
		{Monthly: 3}:          "..KK.....KK",
		{Yearly: 9}:           "K.K......KK",
		{Daily: 2, Yearly: 2}: "..K...K..KK",
	} {
		var got string
		for _, v := range policy.Apply(series, time.UTC) {
			got += map[bool]string{true: "K", false: "."}[len(v.Reasons) > 0]
		}
		if got != want {
			t.Errorf("keeping %s gives %s, not %s", policy, got, want)
		}
	}
}

func TestRetentionSparesTheLastWholeAndTheLastOffsite(t *testing.T) {
	t.Parallel()
	s, made := threeDays(t)
	for _, a := range s.Store.Live() {
		if a.Number <= made[0].Archive.Number {
			a.Stage = archive.Safe
		}
	}
	s.Store.Live(archive.Data)[2].Deleted = true
	verdicts, err := snapshot.Retain(t.Context(), s.Open(), s.Snapshots(), snapshot.Policy{Last: 1})
	if got := fmt.Sprint(verdicts[0].Reasons, verdicts[1].Reasons, verdicts[2].Reasons); err != nil || got != "[newest offsite] [newest whole] [last]" {
		t.Errorf("got %s, %v", got, err)
	}
}

// As after a fire, while most homes have not answered.
func TestRetentionForgetsNothingWhileNoSnapshotIsWhole(t *testing.T) {
	t.Parallel()
	s, _ := threeDays(t)
	for _, a := range s.Store.Live(archive.Data) {
		a.Stage = archive.Unreachable
	}
	verdicts, err := snapshot.Retain(t.Context(), s.Open(), s.Snapshots(), snapshot.Policy{Last: 1})
	if unkept := snapshot.Unkept(verdicts); err != nil || len(unkept) > 0 {
		t.Errorf("%d would go, %v", len(unkept), err)
	}
}

func TestALostArchiveLowersOnlyTheSnapshotsThatNeedIt(t *testing.T) {
	t.Parallel()
	for _, unlisted := range []bool{false, true} {
		s, _ := threeDays(t)
		for _, a := range s.Store.Live() {
			a.Stage = archive.Safe
		}
		lost := s.Store.Live(archive.Data)[1]
		lost.Stage, lost.Deleted = archive.Unreachable, unlisted
		surveyor, want := snapshot.NewSurveyor(s.Open()), []archive.Stage{archive.Safe, archive.Unreachable, archive.Safe}
		for i, snap := range s.Snapshots() {
			if got, err := surveyor.Stage(t.Context(), snap); err != nil || got != want[i] {
				t.Errorf("unlisted %t: snapshot %d is %s, %v", unlisted, i, got, err)
			}
		}
	}
}
