package prune_test

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/porch-backup/porch/companion/pack"
	"github.com/porch-backup/porch/companion/prune"
	"github.com/porch-backup/porch/companion/scenetest"
	"github.com/porch-backup/porch/companion/snapshot"
	"github.com/porch-backup/porch/companion/vault"
	"github.com/porch-backup/porch/companion/vault/vaulttest"
	"github.com/porch-backup/porch/internal/archive"
)

var thorough = prune.Options{MaxRepack: -1}

func run(s *scenetest.Scene, o prune.Options) prune.Result {
	s.T.Helper()
	r, err := prune.Run(s.T.Context(), s.Open(), o)
	scenetest.Must(s.T, err)
	return r
}

func forget(s *scenetest.Scene, made scenetest.Made) {
	scenetest.Must(s.T, s.Store.Delete(s.T.Context(), made.Archive.Name))
}

func setStage(s *scenetest.Scene, stage archive.Stage) {
	for _, a := range s.Store.Live() {
		a.Stage = stage
	}
}

// wasteful leaves one snapshot that needs a third of 24 small files, and a large
// one that is patched on a version which only a forgotten snapshot had.
func wasteful(t *testing.T) (*scenetest.Scene, scenetest.Made) {
	s, large := scenetest.New(t), scenetest.Random(99, 200<<10)
	for i := range 24 {
		s.Write(fmt.Sprintf("f%02d", i), scenetest.Random(i, 30<<10))
	}
	s.Write("large", large)
	first := s.Backup()
	for i := range 24 {
		if i%3 != 0 {
			scenetest.Must(t, os.Remove(s.Path(fmt.Sprintf("f%02d", i))))
		}
	}
	s.Write("large", slices.Insert(large, 100<<10, 1, 2, 3))
	second := s.Backup()
	if second.Sent > 40<<10 {
		t.Fatalf("the edit sent %d bytes, so it was not patched", second.Sent)
	}
	forget(s, first)
	return s, second
}

func TestPruneFreesWasteAndKeepsTheBasesOfPatches(t *testing.T) {
	t.Parallel()
	s, kept := wasteful(t)
	before := s.Store.Size()
	if r := run(s, prune.Options{MaxRepack: -1, DryRun: true}); r.RepackedArchives == 0 || s.Store.Size() != before {
		t.Errorf("a dry run gave %+v and left %d of %d bytes", r, s.Store.Size(), before)
	}
	run(s, thorough)
	if size := s.Store.Size(archive.Data); size > kept.Bytes+40<<10 {
		t.Errorf("%d bytes remain for a snapshot of %d", size, kept.Bytes)
	}
	s.Verify(kept.Snapshot)
	run(s, thorough)
	settled := s.Store.Live()
	if r := run(s, thorough); !slices.Equal(settled, s.Store.Live()) || len(s.Store.Live(archive.Index)) != 1 {
		t.Errorf("pruning does not settle on one index: %+v", r)
	}
}

func TestRepackingIsWeighedAgainstTheUplink(t *testing.T) {
	t.Parallel()
	s, kept := wasteful(t)
	planned := func(o prune.Options) prune.Result { o.DryRun = true; return run(s, o) }
	all, some := planned(thorough), planned(prune.Options{MaxUnused: 0.35, MaxRepack: -1})
	if some.RepackedBytes == 0 || some.RepackedBytes >= all.RepackedBytes {
		t.Errorf("allowing waste sends %d bytes, and allowing none %d", some.RepackedBytes, all.RepackedBytes)
	}
	if r := planned(prune.Options{MaxRepack: 100 << 10}); r.RepackedBytes == 0 || r.RepackedBytes > 100<<10 {
		t.Errorf("a budget of 100 KiB sends %d bytes", r.RepackedBytes)
	}
	run(s, prune.Options{})
	for _, a := range s.Store.Live(archive.Data) {
		if a.Read > 0 {
			t.Error("a prune without a budget read data")
		}
	}
	s.Verify(kept.Snapshot)
}

func TestSafePacksStayUntilTheirReplacementsAreSafe(t *testing.T) {
	t.Parallel()
	s, kept := wasteful(t)
	setStage(s, archive.Safe)
	if r := run(s, thorough); r.WaitingBytes == 0 {
		t.Fatalf("nothing waits: %+v", r)
	}
	if r := run(s, thorough); r.RepackedArchives > 0 {
		t.Errorf("the same packs were repacked again: %+v", r)
	}
	burnt := *s
	burnt.Store = s.Store.Clone()
	for _, a := range burnt.Store.Live(archive.Data) {
		a.Deleted = a.Stage == archive.Buffered
	}
	burnt.Verify(kept.Snapshot)

	setStage(s, archive.Safe)
	if r := run(s, thorough); r.WaitingBytes > 0 || r.DeletedBytes < 500<<10 {
		t.Errorf("once all is safe: %+v", r)
	}
	s.Verify(kept.Snapshot)
}

func TestKillAtEachStepOfPrune(t *testing.T) {
	t.Parallel()
	original, kept := wasteful(t)
	picture := scenetest.Describe(t, original.Source)
	for step := 0; ; step++ {
		s := *original
		s.Store, s.Cache = original.Store.Clone(), t.TempDir()
		v := s.Open()
		s.Store.KillAfter(step)
		_, err := prune.Run(t.Context(), v, thorough)
		s.Store.Before = nil
		picture.Expect(t, s.Restore(kept.Snapshot))
		run(&s, thorough)
		picture.Expect(t, s.Restore(kept.Snapshot))
		if size := s.Store.Size(archive.Data); size > kept.Bytes+40<<10 {
			t.Errorf("after a kill at step %d and another prune, %d bytes remain", step, size)
		}
		if err == nil {
			return
		} else if !errors.Is(err, vaulttest.ErrKilled) {
			t.Fatal(err)
		}
	}
}

// intrude runs job just before the store's nth call, and reports whether it came to that.
func intrude(store *vaulttest.Store, n int, job func(store vault.Store)) (happened func() bool) {
	var mu sync.Mutex
	store.Before = func(string, archive.Name) error {
		mu.Lock()
		n--
		now := n == -1
		mu.Unlock()
		if now {
			job(store)
		}
		return nil
	}
	return func() bool { store.Before = nil; return n < 0 }
}

// The backup needs exactly the data that the prune is about to delete, and they
// share no lock.
func TestPruneAndBackupInEveryInterleaving(t *testing.T) {
	t.Parallel()
	original := scenetest.New(t)
	original.Write("kept", scenetest.Random(1, 20<<10))
	original.Write("back again", scenetest.Random(2, 300<<10))
	forget(original, original.Backup())
	for _, backupInside := range []bool{true, false} {
		for step := 0; ; step++ {
			s := *original
			s.Store, s.Cache = original.Store.Clone(), t.TempDir()
			var made scenetest.Made
			backUp := func(vault.Store) { made = s.Backup() }
			pruneAll := func(store vault.Store) {
				v, err := vault.Open(t.Context(), store, pack.Key{1}, "")
				if err == nil {
					err = v.LoadIndex(t.Context())
				}
				if err == nil {
					_, err = prune.Run(t.Context(), v, thorough)
				}
				if err != nil && !errors.Is(err, prune.ErrRaced) {
					t.Error(err)
				}
			}
			outer, inner := backUp, pruneAll
			if backupInside {
				outer, inner = inner, outer
			}
			happened := intrude(s.Store, step, inner)
			if outer(s.Store); !happened() {
				break
			}
			s.Verify(made.Snapshot)
			run(&s, thorough)
			s.Verify(made.Snapshot)
		}
	}
}

// The first sees no copy as safer than another, and the second sees one.
func TestTwoPrunesNeverDeleteEachOthersCopy(t *testing.T) {
	t.Parallel()
	original := scenetest.New(t)
	original.Write("file", scenetest.Random(1, 1000))
	original.Backup()
	original.Store.Live(archive.Data)[0].Stage = archive.Unreachable
	made := original.Backup()
	original.Store.Live(archive.Data)[0].Stage = archive.Buffered
	for step := 0; ; step++ {
		s := *original
		s.Store, s.Cache = original.Store.Clone(), t.TempDir()
		v, second := s.Open(), s.Store.Live(archive.Data)[1]
		happened := intrude(s.Store, step, func(vault.Store) {
			second.Stage = archive.Safe
			run(&s, prune.Options{})
		})
		if _, err := prune.Run(t.Context(), v, prune.Options{}); err != nil && !errors.Is(err, prune.ErrRaced) && !vault.IsLoss(err) {
			t.Error(err)
		}
		if !happened() {
			return
		}
		s.Verify(made.Snapshot)
	}
}

func TestPruneRefusesWhatItCannotSeeAllOf(t *testing.T) {
	t.Parallel()
	original, _ := wasteful(t)
	last := func(s *vaulttest.Store, kind archive.Kind) *vaulttest.Archive {
		return s.Live(kind)[len(s.Live(kind))-1]
	}
	for want, spoil := range map[string]func(*vaulttest.Store){
		"still rebuilding": func(s *vaulttest.Store) { s.Incomplete = true },
		"cannot be read:":  func(s *vaulttest.Store) { last(s, archive.Snapshots).Stage = archive.Unreachable },
		"a folder of":      func(s *vaulttest.Store) { last(s, archive.Trees).Deleted = true },
	} {
		store := original.Store.Clone()
		spoil(store)
		before := store.Size()
		if _, err := prune.Run(t.Context(), store.Open(t, ""), thorough); err == nil || !strings.Contains(err.Error(), want) || store.Size() != before {
			t.Errorf("want an error with %q and no change; got %v, and %d of %d bytes", want, err, store.Size(), before)
		}
	}
}

func TestPruneRebuildsALostIndex(t *testing.T) {
	t.Parallel()
	s, kept := wasteful(t)
	for _, a := range s.Store.Live(archive.Index) {
		a.Stage = archive.Unreachable
	}
	run(s, prune.Options{})
	if v := s.Store.Open(t, ""); len(v.Strays()) > 0 || len(v.Archives(archive.Index)) == 0 {
		t.Errorf("%d packs are in no index", len(v.Strays()))
	}
	s.Verify(kept.Snapshot)
}

func TestPruneKeepsWhatIsOutOfReachForNow(t *testing.T) {
	t.Parallel()
	original, kept := wasteful(t)
	for i := range original.Store.Live(archive.Data) {
		for _, unlisted := range []bool{true, false} {
			s := *original
			s.Store = original.Store.Clone()
			away := s.Store.Live(archive.Data)[i]
			away.Stage, away.Deleted = archive.Unreachable, unlisted
			run(&s, thorough)
			away.Stage, away.Deleted = archive.Safe, away.Deleted && !unlisted
			s.Verify(kept.Snapshot)
		}
	}
}

func TestADamagedCopyDoesNotOutliveTheGoodOneThatIsOutOfReach(t *testing.T) {
	t.Parallel()
	s := scenetest.New(t)
	s.Write("photo", scenetest.Random(1, 30<<10))
	s.Backup()
	damaged := s.Store.Live(archive.Data)[0]
	damaged.Rot(1000)
	scenetest.Must(t, s.Open().Retire(t.Context(), []archive.Name{damaged.Name}))
	healed := s.Backup()
	good := s.Store.Live(archive.Data)[1]
	good.Stage = archive.Unreachable
	run(s, thorough)
	good.Stage = archive.Safe
	s.Verify(healed.Snapshot)
}

func TestASnapshotIsNoSaferThanThePacksItWasMovedInto(t *testing.T) {
	t.Parallel()
	s, kept := wasteful(t)
	run(s, thorough)
	stage := func() archive.Stage {
		v, err := vault.Open(t.Context(), s.Store, pack.Key{1}, "")
		scenetest.Must(t, err)
		stage, err := snapshot.NewSurveyor(v).Stage(t.Context(), kept.Snapshot)
		scenetest.Must(t, err)
		return stage
	}
	for _, a := range s.Store.Live() {
		if a.Number <= kept.Archive.Number {
			a.Stage = archive.Safe
		}
	}
	if got := stage(); got != archive.Buffered {
		t.Errorf("with its data on the gateway alone it is %s", got)
	}
	setStage(s, archive.Safe)
	s.Write("later", []byte("none of its business"))
	s.Backup()
	if got := stage(); got != archive.Safe {
		t.Errorf("after a later backup it is %s", got)
	}
}

func TestSafeIndexesStayUntilTheirReplacementIsSafe(t *testing.T) {
	t.Parallel()
	s, _ := wasteful(t)
	setStage(s, archive.Safe)
	for range 2 {
		run(s, prune.Options{})
		burnt := s.Store.Clone()
		for _, a := range burnt.Live() {
			a.Deleted = a.Stage == archive.Buffered
		}
		if strays := burnt.Open(t, "").Strays(); len(strays) > 0 {
			t.Fatalf("after a fire, %d packs would have to be gathered to learn what they hold", len(strays))
		}
	}
	for range 2 {
		setStage(s, archive.Safe)
		run(s, prune.Options{})
	}
	if n := len(s.Store.Live(archive.Index)); n != 1 {
		t.Errorf("%d indexes remain", n)
	}
}
