package restore_test

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/porch-backup/porch/companion/fsys"
	"github.com/porch-backup/porch/companion/restore"
	"github.com/porch-backup/porch/companion/scenetest"
	"github.com/porch-backup/porch/companion/snapshot"
	"github.com/porch-backup/porch/companion/vault/vaulttest"
	"github.com/porch-backup/porch/internal/archive"
)

var must, random = scenetest.Must, scenetest.Random

type outcome struct {
	restore.Result
	problems map[string]error
	notes    []string
}

func run(s *scenetest.Scene, snap *snapshot.Snapshot, o restore.Options) (out outcome) {
	s.T.Helper()
	out.problems = map[string]error{}
	o.Problem = func(path string, err error) { out.problems[path] = err }
	o.Note = func(text string) { out.notes = append(out.notes, text) }
	var err error
	out.Result, err = restore.Run(s.T.Context(), s.Store.Open(s.T, ""), snap, o)
	must(s.T, err)
	return out
}

func expectFile(t *testing.T, path string, want []byte) {
	t.Helper()
	if got, err := os.ReadFile(path); err != nil || !bytes.Equal(got, want) {
		t.Errorf("%s has %d bytes (%v), not the %d expected", path, len(got), err, len(want))
	}
}

// tangled has files whose chunks, twins and patches are spread over many archives.
func tangled(t *testing.T) (*scenetest.Scene, scenetest.Made) {
	s, large := scenetest.New(t), random(1, 600<<10)
	s.Write("z/large", large)
	s.Write("small", []byte("small"))
	s.Backup()
	s.Write("a/edited", slices.Insert(large, 300<<10, 1, 2, 3))
	s.Write("m/other", random(2, 200<<10))
	must(t, os.Link(s.Path("small"), s.Path("m/link")))
	must(t, os.Symlink("../small", s.Path("m/symlink")))
	must(t, os.Chmod(s.Path("a/edited"), 0o444))
	must(t, os.Chmod(s.Path("a"), 0o555))
	return s, s.Backup()
}

func dataRead(store *vaulttest.Store) (n int64) {
	for _, a := range store.Live(archive.Data) {
		n, a.Read = n+int64(a.Read), 0
	}
	return n
}

func TestEachArchiveIsAnnouncedAndThenReadOnce(t *testing.T) {
	t.Parallel()
	s, made := tangled(t)
	data, wants := s.Store.Live(archive.Data), 0
	s.Store.Before = func(call string, name archive.Name) error {
		if call == "want" {
			wants++
		}
		if i := slices.IndexFunc(data, func(a *vaulttest.Archive) bool { return a.Name == name }); call == "read" && i >= 0 && !data[i].Wanted {
			t.Errorf("%s was read before Want or after Done", name)
		}
		return nil
	}
	s.Verify(made.Snapshot)
	for _, a := range data {
		if a.Visits != 1 || int64(a.Read) > a.Size || wants != 1 {
			t.Errorf("after %d want lists, %d of %d bytes were read in %d visits", wants, a.Read, a.Size, a.Visits)
		}
	}
}

func TestOnePathFetchesOnlyWhatItNeeds(t *testing.T) {
	t.Parallel()
	s, made := tangled(t)
	target := scenetest.TempDir(t)
	out := run(s, made.Snapshot, restore.Options{Target: target, Paths: []string{"src/m/other"}})
	expectFile(t, filepath.Join(target, "src/m/other"), random(2, 200<<10))
	if read := dataRead(s.Store); out.Files != 1 || len(scenetest.Describe(t, target)) != 4 || read > 220<<10 {
		t.Errorf("%+v, after reading %d bytes", out, read)
	}
	_, err := restore.Run(t.Context(), s.Open(), made.Snapshot, restore.Options{Target: target, Paths: []string{"src/m/nothing"}})
	if err == nil || !strings.Contains(err.Error(), "is not in snapshot") {
		t.Errorf("a wrong path gave %v", err)
	}
}

func TestKillAtEachStepOfRestore(t *testing.T) {
	t.Parallel()
	s, made := tangled(t)
	picture := scenetest.Describe(t, s.Source)
	s.Restore(made.Snapshot)
	whole, least := dataRead(s.Store), int64(1<<40)
	for step := 0; ; step++ {
		target, v := scenetest.TempDir(t), s.Open()
		s.Store.KillAfter(step)
		_, err := restore.Run(t.Context(), v, made.Snapshot, restore.Options{Target: target})
		s.Store.Before = nil
		for _, name := range []string{"z/large", "a/edited", "m/other"} {
			if _, err := os.Stat(filepath.Join(target, "src", name)); err == nil {
				want, _ := os.ReadFile(s.Path(name))
				expectFile(t, filepath.Join(target, "src", name), want)
			}
		}
		dataRead(s.Store)
		if out := run(s, made.Snapshot, restore.Options{Target: target}); len(out.problems) > 0 {
			t.Fatalf("after a kill at step %d: %v", step, out.problems)
		}
		picture.Expect(t, filepath.Join(target, "src"))
		if read := dataRead(s.Store); err == nil {
			if read != 0 || least > whole/2 {
				t.Errorf("of %d bytes, a finished restore fetches %d again, and a late kill %d", whole, read, least)
			}
			return
		} else if least = min(least, read); !errors.Is(err, vaulttest.ErrKilled) {
			t.Fatal(err)
		}
	}
}

func TestNothingDifferentIsReplacedUnlessTold(t *testing.T) {
	t.Parallel()
	s, made := tangled(t)
	restored := s.Restore(made.Snapshot)
	at := func(name string) string { return filepath.Join(restored, name) }
	must(t, errors.Join(
		os.WriteFile(at("m/other"), random(3, 200<<10), 0), os.WriteFile(at("extra"), nil, 0o600),
		os.Remove(at("m/symlink")), os.Mkdir(at("m/symlink"), 0o700), os.Remove(at("m/link")), os.WriteFile(at("m/link"), []byte("mine"), 0o600),
		os.RemoveAll(at("z")), os.WriteFile(at("z"), []byte("a file now"), 0o600)))
	o := restore.Options{Target: filepath.Dir(restored)}
	if out := run(s, made.Snapshot, o); out.Conflicts != 4 || out.Files != 0 || !errors.Is(out.problems["src/z"], restore.ErrDiffers) {
		t.Errorf("%+v", out)
	}
	expectFile(t, at("m/other"), random(3, 200<<10))
	expectFile(t, at("m/link"), []byte("mine"))
	must(t, errors.Join(os.Remove(at("extra")), os.Chmod(at("a/edited"), 0o600)))

	o.Overwrite = true
	if out := run(s, made.Snapshot, o); len(out.problems) > 0 {
		t.Error(out.problems)
	}
	scenetest.Describe(t, s.Source).Expect(t, restored)
}

func TestAllThatSurvivesIsRestored(t *testing.T) {
	t.Parallel()
	s := scenetest.New(t)
	for i := range 30 {
		s.Write(fmt.Sprint("f", i), random(i, 30<<10+i%3*30<<10))
	}
	made, target := s.Backup(), t.TempDir()
	data := s.Store.Live(archive.Data)
	data[0].Deleted, data[2].Stage = true, archive.Unreachable
	data[4].Rot(100)
	out := run(s, made.Snapshot, restore.Options{Target: target})
	for i := range 30 {
		name := fmt.Sprint("src/f", i)
		if out.problems[name] == nil {
			expectFile(t, filepath.Join(target, name), random(i, 30<<10+i%3*30<<10))
		} else if _, err := os.Stat(filepath.Join(target, name)); err == nil {
			t.Errorf("%s is incomplete and has its real name", name)
		}
	}
	if out.Failed < 3 || out.Files < 15 || out.Files+out.Failed != 30 {
		t.Errorf("%+v", out)
	}

	// What had only been out of reach comes with the next run.
	data[0].Deleted, data[2].Stage, data[4].Stage = false, archive.Safe, archive.Safe
	run(s, made.Snapshot, restore.Options{Target: target})
	scenetest.Describe(t, s.Source).Expect(t, filepath.Join(target, "src"))
}

func TestRotOnTheGatewayIsMendedFromOtherHomes(t *testing.T) {
	t.Parallel()
	original, made := tangled(t)
	for _, offset := range []int{6, 20, 40} { // the version, the salt, a frame
		s := *original
		s.Store = original.Store.Clone()
		for _, a := range s.Store.Live() {
			a.Stage = archive.Safe
			a.Rot(offset)
		}
		s.Verify(made.Snapshot)
	}
}

func TestALostIndexIsMadeUpFor(t *testing.T) {
	t.Parallel()
	s, made := tangled(t)
	for _, a := range s.Store.Live(archive.Index) {
		a.Deleted = true
	}
	s.Verify(made.Snapshot)
}

func TestADamagedCopyFallsBackToAnother(t *testing.T) {
	t.Parallel()
	s := scenetest.New(t)
	s.Write("file", random(1, 1000))
	s.Backup()
	first := s.Store.Live(archive.Data)[0]
	first.Stage = archive.Unreachable
	made := s.Backup()
	first.Stage = archive.Buffered
	first.Rot(100)
	s.Verify(made.Snapshot)
}

func TestNamesThatTheTargetCannotHold(t *testing.T) {
	t.Parallel()
	s := scenetest.New(t)
	names := []string{"README", "Readme", "readme", "a:b.txt", "nul.c", "dot.", "\xff", "caf\u00e9", "cafe\u0301", "Dir/x", "dir/x"}
	for _, name := range names {
		s.Write(name, []byte(name))
	}
	made := s.Backup()
	for goos, renamed := range map[string]int{"linux": 0, "darwin": 5, "windows": 7} {
		o := restore.Options{Target: t.TempDir()}
		o.Pretend(fsys.RulesOf(goos))
		if out := run(s, made.Snapshot, o); len(out.notes) != renamed || out.Files != int64(len(names)) {
			t.Errorf("on %s: %+v", goos, out)
		}
		seen := map[string]bool{}
		for path := range scenetest.Describe(t, filepath.Join(o.Target, "src")) {
			if rules := fsys.RulesOf(goos); path != "." && !rules.Allows(filepath.Base(path)) || seen[rules.Fold(path)] {
				t.Errorf("%s cannot hold %q", goos, path)
			} else {
				seen[rules.Fold(path)] = true
			}
		}
		if out := run(s, made.Snapshot, o); out.Present != int64(len(names)) {
			t.Errorf("a second run on %s does not find the same names: %+v", goos, out)
		}
	}
}
