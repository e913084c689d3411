package offsite_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/porch-backup/porch/companion/check"
	"github.com/porch-backup/porch/companion/internal/offsite"
	"github.com/porch-backup/porch/companion/pack"
	"github.com/porch-backup/porch/companion/scenetest"
	"github.com/porch-backup/porch/companion/vault/vaulttest"
	"github.com/porch-backup/porch/internal/archive"
)

// sent returns a scene whose two backups are offsite. The second has patches.
func sent(t *testing.T) *scenetest.Scene {
	t.Parallel()
	s := scenetest.New(t)
	keys := make([]byte, pack.HeaderSize)
	scenetest.Must(t, s.Store.Put(t.Context(), archive.NameOf(archive.Keys, keys), keys))
	s.Write("dir/file", scenetest.Random(1, 600<<10))
	s.Write("empty", nil)
	s.Backup()
	s.Write("dir/file", slices.Insert(scenetest.Random(1, 600<<10), 300<<10, 1, 2, 3))
	s.Backup()
	sendAll(s)
	return s
}

func sendAll(s *scenetest.Scene) {
	for _, a := range s.Store.Live() {
		a.Stage = archive.Safe
	}
}

// run checks against holders whose answers pass through fault.
func run(s *scenetest.Scene, fault func(a archive.Info, content []byte) ([]byte, error)) (offsite.Result, error) {
	return offsite.Run(s.T.Context(), s.Open(), func(_ context.Context, a archive.Info) ([]byte, error) {
		live := s.Store.Live()
		held := live[slices.IndexFunc(live, func(other *vaulttest.Archive) bool { return other.Name == a.Name })]
		if held.Stage < archive.Offsite {
			s.T.Errorf("%s was asked for, and is not offsite", a.Name)
		}
		return fault(a, held.Content)
	}, nil, new(check.Progress))
}

func intact(_ archive.Info, content []byte) ([]byte, error) { return content, nil }

func TestTheSampleComesFromTheHoldersAlone(t *testing.T) {
	s := sent(t)
	r, err := run(s, intact)
	if err != nil || len(r.Problems)+len(r.Notes) > 0 || r.Files != 2 || r.Bytes != 600<<10+3 {
		t.Errorf("%+v, %v", r, err)
	}
	for _, a := range s.Store.Live(archive.Data) {
		if a.Read > 0 {
			t.Errorf("%d bytes of the gateway's copy were read", a.Read)
		}
	}
}

func TestEachKindOfArchiveThatAFireWouldNeedIsTried(t *testing.T) {
	s := sent(t)
	asleep := errors.New("asleep")
	for _, kind := range []archive.Kind{archive.Keys, archive.Snapshots, archive.Index, archive.Trees, archive.Data} {
		for _, fault := range []error{offsite.ErrLost, nil, asleep} {
			r, err := run(s, func(a archive.Info, content []byte) ([]byte, error) {
				if a.Name.Kind == kind {
					return content[1:], fault
				}
				return content, nil
			})
			open := errors.Is(fault, asleep)
			if errors.Is(err, asleep) != open || strings.Contains(fmt.Sprint(r.Problems), kind.String()) == open {
				t.Errorf("%s with %v: %+v, %v", kind, fault, r, err)
			}
		}
	}
}

func TestOnlyWhatIsOffsiteCounts(t *testing.T) {
	s := sent(t)
	s.Write("new", []byte("new"))
	newest := s.Backup()
	if r, err := run(s, intact); err != nil || r.Files != 2 || !strings.Contains(fmt.Sprint(r.Notes), newest.ID()+" of") {
		t.Errorf("with the newest still at home: %+v, %v", r, err)
	}
	sendAll(s)
	data := s.Store.Live(archive.Data)
	data[len(data)-1].Stage = archive.Unreachable
	if r, err := run(s, intact); err != nil || !strings.Contains(fmt.Sprint(r.Problems), newest.ID()) {
		t.Errorf("with the newest lost: %+v, %v", r, err)
	}
	for _, a := range s.Store.Live() {
		a.Stage = archive.Buffered
	}
	if _, err := run(s, intact); !errors.Is(err, offsite.ErrNothingOffsite) {
		t.Errorf("with everything at home: %v", err)
	}
}

func TestTheSampleIsBoundedAndVaries(t *testing.T) {
	s := sent(t)
	s.Write("video", scenetest.Random(2, 12<<20))
	for i := range 100 {
		s.Write(fmt.Sprint("small/", i), scenetest.Random(100+i, 100))
	}
	s.Backup()
	sendAll(s)
	ever, most := map[archive.Name]bool{}, 0
	for range 12 {
		r, err := run(s, func(a archive.Info, content []byte) ([]byte, error) {
			ever[a.Name] = true
			return content, nil
		})
		if err != nil || len(r.Problems) > 0 || r.Files != 32 || r.BytesFetched > 5<<20 {
			t.Fatalf("%+v, %v", r, err)
		}
		most = max(most, r.Archives)
	}
	if len(ever) <= most {
		t.Errorf("twelve checks tried the same %d archives", most)
	}
}

func TestWhenACheckIsDue(t *testing.T) {
	const day = 24 * time.Hour
	now := time.Date(2031, 12, 24, 0, 0, 0, 0, time.UTC)
	proved := offsite.Record{Loss: "old", HoursRun: 900}.After(offsite.Result{Files: 1}, nil, now)
	unknown := proved.After(offsite.Result{}, errors.New("asleep"), now.Add(31*day))
	lost := proved.After(offsite.Result{Problems: []string{"lost"}}, nil, now)
	running := proved
	running.HoursRun = 720
	for name, c := range map[string]struct {
		record offsite.Record
		later  time.Duration
		due    bool
	}{
		"never":                  {offsite.Record{}, 0, true},
		"within the month":       {proved, 29 * day, false},
		"after it":               {proved, 30 * day, true},
		"clock corrected a bit":  {proved, -time.Hour, false},
		"it was dated ahead":     {proved, -3000 * day, true},
		"clock stands still":     {running, 0, true},
		"last try proved naught": {unknown, 31 * day, true},
		"loss":                   {lost, 0, true},
		"loss, then no answer":   {lost.After(offsite.Result{}, errors.New("asleep"), now), 0, true},
	} {
		if c.record.Due(now.Add(c.later)) != c.due {
			t.Errorf("%s: due is not %t", name, c.due)
		}
	}
}
