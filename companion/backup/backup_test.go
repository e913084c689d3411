package backup_test

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/porch-backup/porch/companion/backup"
	"github.com/porch-backup/porch/companion/exclude"
	"github.com/porch-backup/porch/companion/scenetest"
	"github.com/porch-backup/porch/companion/tree"
	"github.com/porch-backup/porch/companion/vault/vaulttest"
	"github.com/porch-backup/porch/internal/archive"
)

var must, random = scenetest.Must, scenetest.Random

func paths(s *scenetest.Scene, made scenetest.Made) (all []string) {
	must(s.T, tree.Walk(s.T.Context(), s.Open(), "", made.Root, func(path string, _ *tree.Entry) error {
		all = append(all, path)
		return nil
	}))
	return all
}

// tolerant returns options that collect problems by the last name of the path.
func tolerant(s *scenetest.Scene) (backup.Options, map[string]string) {
	o, problems := s.Options(), map[string]string{}
	o.Problem = func(path string, err error) { problems[filepath.Base(path)] = err.Error() }
	return o, problems
}

func expectRefusal(s *scenetest.Scene, o backup.Options, want string) {
	s.T.Helper()
	before := len(s.Snapshots())
	if _, err := backup.Run(s.T.Context(), s.Open(), o); err == nil || !strings.Contains(err.Error(), want) || len(s.Snapshots()) != before {
		s.T.Errorf("want an error with %q and no new snapshot; got %v", want, err)
	}
}

func TestUnchangedFilesAreNeitherReadNorSent(t *testing.T) {
	t.Parallel()
	s := scenetest.New(t)
	s.Write("a/large", random(1, 500<<10))
	s.Write("a/twin", random(1, 500<<10))
	s.Write("small", []byte("hello"))
	if first := s.Backup(); first.Files != 3 || first.Sent > 520<<10 {
		t.Errorf("%d files took %d bytes, so the twin was stored again", first.Files, first.Sent)
	}
	must(t, os.RemoveAll(s.Cache))
	if second := s.Backup(); second.Read != 0 || second.Sent > 500 {
		t.Errorf("without a cache, an unchanged tree read %d bytes and sent %d", second.Read, second.Sent)
	}
	o := s.Options()
	if o.Reread = true; s.BackupWith(o).Read != 1000<<10+5 {
		t.Error("Reread did not read everything")
	}
}

func TestAChangeThatKeepsSizeAndTimeIsFound(t *testing.T) {
	t.Parallel()
	s := scenetest.New(t)
	for i := range 5 {
		s.Write("ledger", fmt.Append(nil, "balance ", i))
		must(t, os.Chtimes(s.Path("ledger"), time.Time{}, time.Unix(1e9, 0)))
		s.Verify(s.Backup().Snapshot)
	}
}

func TestFilesThatChangeOrVanishNeverEndTheBackup(t *testing.T) {
	t.Parallel()
	s := scenetest.New(t)
	for _, name := range []string{"restless", "settles", "shrinks", "steady"} {
		s.Write(name, random(len(name), 100<<10))
	}
	o, problems := tolerant(s)
	var settled, shrunk atomic.Bool
	var edits atomic.Int32
	o.OnOpen(func(path string) {
		switch name := filepath.Base(path); {
		case name == "restless", name == "settles" && !settled.Swap(true):
			s.Write(name, random(int(edits.Add(1)), 100<<10))
		case name == "shrinks" && !shrunk.Swap(true):
			must(t, os.Truncate(path, 10))
		}
	})
	made := s.BackupWith(o)
	if made.Problems != 1 || !strings.Contains(problems["restless"], "kept changing") || made.Files != 4 {
		t.Errorf("%d files, with problems %v", made.Files, problems)
	}
	s.Write("restless", []byte("calm"))
	if next := s.Backup(); next.Read != 4 {
		t.Errorf("the next backup read %d bytes, so a retry had not got the final content", next.Read)
	} else {
		s.Verify(next.Snapshot)
	}

	// Every reader is held up in a first file until the last has vanished.
	s = scenetest.New(t)
	for i := range 9 {
		s.Write(fmt.Sprint(i), []byte{byte(i)})
	}
	o, problems = tolerant(s)
	o.OnOpen(func(string) { _ = os.Remove(s.Path("8")) })
	if made := s.BackupWith(o); made.Files != 8 || made.Problems != 1 || !strings.Contains(problems["8"], "vanished") {
		t.Errorf("%d files, with problems %v", made.Files, problems)
	}
}

func TestAMissingOrEmptiedSourceIsAnError(t *testing.T) {
	t.Parallel()
	s := scenetest.New(t)
	s.Backup() // empty from the start is fine
	s.Write("photo", []byte("x"))
	s.Backup()
	o := s.Options()
	o.Paths = append(o.Paths, s.Path("elsewhere"))
	expectRefusal(s, o, "does not exist")

	o, _ = tolerant(s)
	o.Reread = true
	o.OnOpen(func(string) { must(t, os.Rename(s.Source, s.Source+".away")) })
	expectRefusal(s, o, "went away during the backup")

	must(t, os.Mkdir(s.Source, 0o755))
	expectRefusal(s, s.Options(), "is empty and was not")
	o = s.Options()
	if o.AllowEmpty = true; s.BackupWith(o).Files != 0 {
		t.Error("AllowEmpty did not make an empty snapshot")
	}
}

func TestWhatIsLeftOut(t *testing.T) {
	t.Parallel()
	s := scenetest.New(t)
	for _, name := range []string{"a.tmp", "keep.tmp", "build/out", "docs/build", "cache/big", "false/data", "state/key"} {
		s.Write(name, []byte(name))
	}
	s.Write("cache/"+exclude.CacheTag, []byte(exclude.CacheSignature+"\n# mine"))
	s.Write("false/"+exclude.CacheTag, []byte("no signature"))
	rules, err := exclude.Load(nil, []string{"*.tmp", "!keep.*", "build/"})
	must(t, err)
	o := s.Options()
	o.Exclude, o.Skip = rules, []string{s.Path("state")}
	want := strings.Fields("src src/cache src/cache/CACHEDIR.TAG src/docs src/docs/build src/false src/false/CACHEDIR.TAG src/false/data src/keep.tmp")
	if got := paths(s, s.BackupWith(o)); !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
	if o.KeepCaches = true; !slices.Contains(paths(s, s.BackupWith(o)), "src/cache/big") {
		t.Error("KeepCaches left the cache out")
	}
}

func TestSourcesAppearUnderTheirLastNames(t *testing.T) {
	t.Parallel()
	s := scenetest.New(t)
	s.Write("home/docs/a", nil)
	s.Write("work/docs/b", nil)
	s.Write("note", nil)
	must(t, os.Symlink("home", s.Path("shortcut")))
	o := s.Options()
	o.Paths = []string{s.Path("work/docs") + "/", s.Path("home/docs"), s.Path("note"), s.Path("home/./docs"), s.Path("shortcut")}
	want := strings.Fields("docs docs/a docs-2 docs-2/b note shortcut shortcut/docs shortcut/docs/a")
	if got := paths(s, s.BackupWith(o)); !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
	if top, _ := backup.Sources([]string{"/"}); filepath.Separator == '/' && top[0].Name != "root" {
		t.Errorf("/ is called %q", top[0].Name)
	}
}

func TestADryRunStoresNothing(t *testing.T) {
	t.Parallel()
	s := scenetest.New(t)
	s.Write("edited", []byte("1"))
	s.Write("same", []byte("1"))
	s.Backup()
	s.Write("edited", []byte("22"))
	s.Write("new", []byte("333"))
	before := s.Store.Size()
	var got []backup.Change
	must(t, backup.DryRun(t.Context(), s.Open(), s.Options(), func(c backup.Change) { got = append(got, c) }))
	if want := []backup.Change{{s.Path("edited"), 2, false}, {s.Path("new"), 3, true}}; !slices.Equal(got, want) || s.Store.Size() != before {
		t.Errorf("got %v, and stored %d bytes", got, s.Store.Size()-before)
	}
}

func TestKillAtEachStepOfBackup(t *testing.T) {
	t.Parallel()
	original := scenetest.New(t)
	original.Write("old", random(0, 1000))
	old, oldPicture := original.Backup(), scenetest.Describe(t, original.Source)
	for i := range 8 {
		original.Write(fmt.Sprintf("d%d/f%d", i%3, i), random(i, 60<<10+i*10<<10))
	}
	picture := scenetest.Describe(t, original.Source)
	for step := 0; ; step++ {
		s := *original
		s.Store, s.Cache = original.Store.Clone(), t.TempDir()
		v, o := s.Open(), s.Options()
		s.Store.KillAfter(step)
		_, err := backup.Run(t.Context(), v, o)
		s.Store.Before = nil
		for _, snap := range s.Snapshots() {
			if snap.Sequence == old.Sequence {
				oldPicture.Expect(t, s.Restore(snap))
			} else {
				picture.Expect(t, s.Restore(snap))
			}
		}
		made := s.Backup()
		picture.Expect(t, s.Restore(made.Snapshot))
		if stored := s.Store.Size(archive.Data); stored > made.Bytes+5000 {
			t.Errorf("after a kill at step %d, %d bytes hold %d: something was sent twice", step, stored, made.Bytes)
		}
		if err == nil {
			return
		} else if !errors.Is(err, vaulttest.ErrKilled) {
			t.Fatal(err)
		}
	}
}

func TestALongBackupLeavesCheckpointsAndGoesOn(t *testing.T) {
	t.Parallel()
	s := scenetest.New(t)
	s.Write("z/earlier", random(0, 1000))
	s.Backup()
	const files, each = 60, 40 << 10
	for i := range files {
		s.Write(fmt.Sprintf("d%d/f%03d", i/15, i), random(i+1, each))
	}
	v, o := s.Open(), s.Options()
	o.CheckpointEvery(20)
	s.Store.Before = func(call string, name archive.Name) error {
		if call == "put" && name.Kind == archive.Trees && len(s.Store.Live(archive.Snapshots)) == 2 {
			return vaulttest.ErrKilled // on the way to the second checkpoint
		}
		return nil
	}
	if _, err := backup.Run(t.Context(), v, o); !errors.Is(err, vaulttest.ErrKilled) {
		t.Fatal(err)
	}
	s.Store.Before = nil
	handedOver, list := s.Store.Size(archive.Data), s.Snapshots()
	checkpoint := list[len(list)-1]
	if !checkpoint.Checkpoint || checkpoint.Files != 20 {
		t.Fatalf("the last snapshot is %+v", checkpoint)
	}
	source, restored := scenetest.Describe(t, s.Source), scenetest.Describe(t, s.Restore(checkpoint))
	for path, got := range restored {
		if got != source[path] {
			t.Errorf("the checkpoint has %s as %s", path, got)
		}
	}
	if restored["./z/earlier"] == "" || int64(len(restored)) < checkpoint.Files {
		t.Errorf("the checkpoint has %d entries, or dropped what it had not reached", len(restored))
	}

	made := s.Backup()
	if left := files*each - handedOver + 5*each; made.Read > left || made.Sent > left+100<<10 {
		t.Errorf("with %d bytes left, the rest read %d and sent %d", left, made.Read, made.Sent)
	}
	if s.Verify(made.Snapshot); len(s.Snapshots()) != 2 {
		t.Errorf("%d snapshots remain; checkpoints should be gone", len(s.Snapshots()))
	}
}

func TestACheckpointStaysUntilALaterOneIsOffsite(t *testing.T) {
	t.Parallel()
	s := scenetest.New(t)
	for i := range 7 {
		s.Write(fmt.Sprint(i), nil)
	}
	o := s.Options()
	o.CheckpointEvery(2)
	var live []int // checkpoints, as each snapshot arrives
	s.Store.Before = func(call string, name archive.Name) error {
		if call == "put" && name.Kind == archive.Snapshots {
			if live = append(live, len(s.Store.Live(archive.Snapshots))); len(live) == 3 {
				for _, a := range s.Store.Live() {
					a.Stage = archive.Offsite
				}
			}
		}
		return nil
	}
	if s.BackupWith(o); !slices.Equal(live, []int{0, 1, 2, 2}) {
		t.Errorf("got %v", live)
	}
}

func TestNothingReliesOnAnArchiveThatIsGone(t *testing.T) {
	t.Parallel()
	original := scenetest.New(t)
	original.Write("dir/large", random(1, 300<<10))
	original.Write("small", random(2, 100))
	original.Backup()
	original.Write("dir/edited", slices.Insert(random(1, 300<<10), 200<<10, 7))
	original.Backup()
	for i := range original.Store.Live() {
		for _, unlisted := range []bool{true, false} {
			s := *original
			s.Store = original.Store.Clone()
			gone := s.Store.Live()[i]
			gone.Stage, gone.Deleted = archive.Unreachable, unlisted
			s.Verify(s.Backup().Snapshot)
		}
	}
}

func TestAnArchiveDroppedDuringTheBackupIsSentAgain(t *testing.T) {
	t.Parallel()
	s := scenetest.New(t)
	s.Write("file", random(1, 400<<10))
	var dropped bool
	s.Store.Before = func(call string, name archive.Name) error {
		if call == "put" && name.Kind == archive.Snapshots && !dropped {
			dropped, s.Store.Live(archive.Data)[0].Deleted = true, true
		}
		return nil
	}
	if s.Verify(s.Backup().Snapshot); len(s.Snapshots()) != 1 {
		t.Error("the flawed snapshot is still there")
	}
}

func TestArchivesAreOpaqueAndWithinTheirSize(t *testing.T) {
	t.Parallel()
	s := scenetest.New(t)
	secret := random(5, 300<<10)
	s.Write("very-private-name", secret)
	s.Backup()
	for _, a := range s.Store.Live() {
		if text := string(a.Content); strings.Contains(text, "very-private") || strings.Contains(text, string(secret[1000:1016])) || strings.Contains(text, s.Source) {
			t.Errorf("%s shows plain text", a.Name)
		}
		if a.Size > int64(s.Store.ArchiveSize) {
			t.Errorf("%s has %d bytes", a.Name, a.Size)
		}
	}
}
