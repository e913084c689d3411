package restore_test

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/porch-backup/porch/companion/restore"
	"github.com/porch-backup/porch/companion/scenetest"
	"github.com/porch-backup/porch/companion/snapshot"
	"github.com/porch-backup/porch/companion/tree"
)

func inPlace(trusted ...string) restore.Options {
	return restore.Options{InPlace: &restore.InPlace{Trusted: trusted}}
}

func TestInPlaceKeepsWhatItReplaces(t *testing.T) {
	t.Parallel()
	s, made := tangled(t)
	picture := scenetest.Describe(t, s.Source)
	o := inPlace(s.Source)
	var kept []string
	o.Kept = func(_, keptAs string) { kept = append(kept, keptAs) }
	for _, damage := range []string{"first", "second"} {
		s.Write("m/other", []byte(damage))
		must(t, errors.Join(os.RemoveAll(s.Path("z")), os.Chmod(s.Path("a/edited"), 0o600)))
		s.Write("z", []byte(damage))
		if out := run(s, made.Snapshot, o); len(out.problems) > 0 || out.Files != 2 {
			t.Errorf("%+v", out)
		}
	}
	if out := run(s, made.Snapshot, o); out.Files != 0 || len(kept) != 4 {
		t.Errorf("a run with nothing to do gave %+v, and %q are kept", out, kept)
	}
	for name, content := range map[string]string{
		"m/other.before-restore": "first", "m/other.before-restore-2": "second", "z.before-restore": "first", "z.before-restore-2": "second",
	} {
		expectFile(t, s.Path(name), []byte(content))
		if !slices.Contains(kept, s.Path(name)) {
			t.Errorf("%s is not among %q", name, kept)
		}
		must(t, os.Remove(s.Path(name)))
	}

	s.Write("m/other", []byte("third"))
	o.Overwrite = true
	run(s, made.Snapshot, o)
	picture.Expect(t, s.Source)
}

func TestInPlaceMakesWhatIsMissingOnTheWay(t *testing.T) {
	t.Parallel()
	s := scenetest.New(t)
	s.Write("deep/er/thesis.odt", []byte("good"))
	s.Write("single.txt", []byte("alone"))
	must(t, os.Chmod(s.Path("deep"), 0o750))
	backup := s.Options()
	backup.Paths = []string{s.Source, s.Path("deep/er"), s.Path("single.txt")} // they overlap
	made, picture := s.BackupWith(backup), scenetest.Describe(t, s.Source)
	for _, paths := range [][]string{{"src/deep/er/thesis.odt", "single.txt"}, {"src/deep", "src/deep/er", "er", "single.txt"}, nil} {
		must(t, os.RemoveAll(s.Source))
		o := inPlace(backup.Paths...)
		o.Paths = paths
		if out := run(s, made.Snapshot, o); len(out.problems) > 0 || out.Files != 2 {
			t.Errorf("%q: %+v", paths, out)
		}
		expectFile(t, s.Path("deep/er/thesis.odt"), []byte("good"))
		expectFile(t, s.Path("single.txt"), []byte("alone"))
	}
	picture.Expect(t, s.Source)
}

func TestInPlaceFollowsALinkOnlyToWhatIsTrusted(t *testing.T) {
	t.Parallel()
	s, made := tangled(t)
	disk := scenetest.TempDir(t)
	must(t, errors.Join(os.RemoveAll(s.Path("z")), os.Symlink(disk, s.Path("z"))))
	before := scenetest.Describe(t, disk)
	out := run(s, made.Snapshot, inPlace(s.Source))
	if out.Links != 1 || !strings.Contains(fmt.Sprint(out.problems), "link to "+disk) {
		t.Errorf("%+v", out)
	}
	o := inPlace(s.Source)
	o.Paths = []string{"src/z/large"}
	if _, err := restore.Run(t.Context(), s.Open(), made.Snapshot, o); err == nil || !strings.Contains(err.Error(), disk) {
		t.Errorf("one file behind the link gave %v", err)
	}
	before.Expect(t, disk)

	for _, trusted := range []string{disk, s.Path("z")} {
		for _, paths := range [][]string{nil, {"src/z"}, {"src/z/large"}} {
			o := inPlace(s.Source, trusted)
			o.Paths = paths
			run(s, made.Snapshot, o)
			expectFile(t, disk+"/large", random(1, 600<<10))
			must(t, os.Remove(disk+"/large"))
		}
	}
	if to, _ := os.Readlink(s.Path("z")); to != disk {
		t.Errorf("the link leads to %q", to)
	}

	must(t, os.Remove(disk))
	o.InPlace.Trusted = []string{s.Path("z")}
	if _, err := restore.Run(t.Context(), s.Open(), made.Snapshot, o); err == nil || !strings.Contains(err.Error(), "mount it") {
		t.Errorf("with the disk away: %v", err)
	}
}

func TestInPlaceDoesNotTakeTheSnapshotsWord(t *testing.T) {
	t.Parallel()
	s, made := tangled(t)
	trusted, outside := sandbox(t)
	must(t, errors.Join(os.Symlink(outside, trusted+"/link"), os.Mkdir(trusted+"/state", 0o700)))
	before := scenetest.Describe(t, filepath.Dir(trusted))
	for _, claimed := range []string{outside, trusted + "/../outside", trusted + "-2", trusted + "/link", trusted + "/link/new", trusted + "/state", "target", `C:\Users`} {
		foreign := *made.Snapshot
		foreign.Sources = []snapshot.Source{{Name: "src", Path: claimed}}
		o := inPlace(trusted)
		o.Overwrite = true
		o.InPlace.Protected = []string{trusted + "/state"}
		o.InPlace.Confirm = func(string) error { return errors.New("declined") }
		if _, err := restore.Run(t.Context(), s.Open(), &foreign, o); err == nil {
			t.Errorf("it restored to %s", claimed)
		}
		before.Expect(t, filepath.Dir(trusted))
	}

	foreign := *made.Snapshot
	foreign.Sources = []snapshot.Source{{Name: "src", Path: trusted + "/link/new/home"}}
	o := inPlace()
	var asked []string
	o.InPlace.Confirm = func(path string) error {
		asked = append(asked, path)
		return nil
	}
	run(s, &foreign, o)
	scenetest.Describe(t, s.Source).Expect(t, outside+"/new/home")
	if !slices.Equal(asked, []string{outside + "/new/home"}) {
		t.Errorf("it asked about %q", asked)
	}
}

func TestInPlaceMakesNoLinkThatWouldWidenTheNextRestore(t *testing.T) {
	t.Parallel()
	s, made := tangled(t)
	must(t, os.Remove(s.Path("m/symlink")))
	out := run(s, made.Snapshot, inPlace(s.Source, s.Path("m/symlink/photos")))
	if _, err := os.Lstat(s.Path("m/symlink")); err == nil || out.Failed != 1 {
		t.Errorf("%+v", out)
	}
}

func TestInPlaceSaysWhenADiskIsNoLongerMounted(t *testing.T) {
	t.Parallel()
	g, dir := newForger(t), t.TempDir()
	disk := tree.Entry{Name: "disk", Type: tree.Dir, Mode: 0o755, Flags: tree.MountPoint | tree.NoOwner}
	outer := disk
	outer.Content = g.listing(disk)
	snap := g.snapshot(g.listing(outer))
	snap.Sources = []snapshot.Source{{Name: "disk", Path: dir}}
	o := inPlace(dir)
	var notes []string
	o.Note = func(text string) { notes = append(notes, text) }
	if _, err := restore.Run(t.Context(), g.vault, snap, o); err != nil || strings.Count(fmt.Sprint(notes), "is not now") != 2 {
		t.Errorf("%q, %v", notes, err)
	}
}
