package restore_test

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/porch-backup/porch/companion/pack"
	"github.com/porch-backup/porch/companion/restore"
	"github.com/porch-backup/porch/companion/scenetest"
	"github.com/porch-backup/porch/companion/tree"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/lab/loopdisk"
)

// sandbox returns a target, and beside it a folder that must stay as it is.
func sandbox(t *testing.T) (target, outside string) {
	dir := scenetest.TempDir(t)
	target, outside = filepath.Join(dir, "target"), filepath.Join(dir, "outside")
	must(t, errors.Join(os.Mkdir(target, 0o755), os.Mkdir(outside, 0o755), os.WriteFile(outside+"/victim", []byte("small"), 0o600)))
	t.Cleanup(func() {
		if names, _ := os.ReadDir(dir); len(names) != 2 {
			t.Errorf("beside the target are %v", names)
		}
	})
	return target, outside
}

func TestNoSnapshotLeadsOutOfTheTarget(t *testing.T) {
	t.Parallel()
	g := newForger(t)
	target, outside := sandbox(t)
	content := g.data("payload")
	listing := func(entries ...tree.Entry) []pack.Blob {
		for i := range entries {
			entries[i].Mode = 0o777
			entries[i].Flags |= tree.NoOwner
		}
		return g.listing(entries...)
	}
	file := func(name string) tree.Entry {
		return tree.Entry{Name: name, Type: tree.File, Content: []pack.Blob{content}}
	}
	dir := func(name string) tree.Entry {
		return tree.Entry{Name: name, Type: tree.Dir, Content: listing(file("planted"), file("victim"))}
	}
	link := func(name, to string) tree.Entry { return tree.Entry{Name: name, Type: tree.Symlink, Target: to} }
	linked := func(e tree.Entry) tree.Entry { e.Flags, e.Inode = tree.Linked, 7; return e }
	before := scenetest.Describe(t, outside)
	for _, entries := range [][]tree.Entry{
		{dir(""), dir("."), dir(".."), dir("../outside"), file("../outside/victim"), file(outside + "/victim"), file("a\x00b")},
		{link("b", outside), dir("b")},
		{link("c", outside), file("c/victim")},
		{linked(link("d", outside+"/victim")), linked(file("e"))},
		{link("f", outside)}, {dir("f")}, // one restore prepares the next
		{link("g", outside+"/victim")}, {file("g")},
	} {
		for _, overwrite := range []bool{false, true} {
			_, err := restore.Run(t.Context(), g.vault, g.snapshot(listing(entries...)), restore.Options{Target: target, Overwrite: overwrite})
			must(t, err)
			before.Expect(t, outside)
		}
	}
}

func TestNothingInTheTargetLeadsOutOfIt(t *testing.T) {
	t.Parallel()
	s, made := tangled(t)
	for _, overwrite := range []bool{false, true} {
		for _, plant := range []func(string, string) error{os.Symlink, os.Link} {
			target, outside := sandbox(t)
			// A restore that lacks an archive leaves a part file to swap.
			lacking := *s
			lacking.Store = s.Store.Clone()
			lacking.Store.Live(archive.Data)[0].Deleted = true
			run(&lacking, made.Snapshot, restore.Options{Target: target})
			parts, _ := filepath.Glob(target + "/src/z/*.porch-part")
			if len(parts) != 1 {
				t.Fatalf("part files: %q", parts)
			}
			for _, path := range []string{parts[0], target + "/src/small"} {
				must(t, errors.Join(os.RemoveAll(path), plant(outside+"/victim", path)))
			}
			must(t, errors.Join(os.RemoveAll(target+"/src/m"), os.Symlink(outside, target+"/src/m")))
			before := scenetest.Describe(t, outside)
			run(s, made.Snapshot, restore.Options{Target: target, Overwrite: overwrite})
			expectFile(t, target+"/src/z/large", random(1, 600<<10))
			must(t, os.RemoveAll(target+"/src/small"))
			before["./victim"], _, _ = strings.Cut(before["./victim"], " same as")
			if after := scenetest.Describe(t, outside); len(after) != 2 || after["."] != before["."] || !strings.HasPrefix(after["./victim"], before["./victim"]) {
				t.Errorf("outside went from %v to %v", before, after)
			}
			expectFile(t, outside+"/victim", []byte("small"))
		}
	}
}

func TestAFolderSwappedForALinkDuringTheRestore(t *testing.T) {
	t.Parallel()
	s, made := tangled(t)
	target, outside := sandbox(t)
	s.Store.Before = func(call string, _ archive.Name) error {
		if call == "want" {
			return errors.Join(os.Remove(target+"/src/z"), os.Symlink(outside, target+"/src/z"))
		}
		return nil
	}
	before := scenetest.Describe(t, outside)
	if out := run(s, made.Snapshot, restore.Options{Target: target}); out.problems["src/z/large"] == nil {
		t.Errorf("%+v", out)
	}
	before.Expect(t, outside)
}

func TestHolesAreNeitherReadNorWritten(t *testing.T) {
	t.Parallel()
	s := scenetest.New(t)
	const size = 9<<30 + 1
	f, err := os.Create(s.Path("disk.img"))
	must(t, err)
	_, err = f.WriteAt([]byte("past 4 GiB"), 5<<30)
	must(t, errors.Join(err, f.Truncate(size), f.Close()))
	made := s.Backup()
	restored := s.Restore(made.Snapshot)
	f, err = os.Open(restored + "/disk.img")
	must(t, err)
	defer f.Close()
	got := make([]byte, 10)
	var st syscall.Stat_t
	_, err = f.ReadAt(got, 5<<30)
	must(t, errors.Join(err, syscall.Fstat(int(f.Fd()), &st)))
	if string(got) != "past 4 GiB" || st.Size != size || st.Blocks > 64 || made.Read > 1<<20 {
		t.Errorf("read %d bytes; restored %q in %d bytes and %d blocks", made.Read, got, st.Size, st.Blocks)
	}
	if out := run(s, made.Snapshot, restore.Options{Target: filepath.Dir(restored)}); out.Present != 1 {
		t.Errorf("a second run: %+v", out)
	}
}

func TestRestoringOntoExFAT(t *testing.T) {
	t.Parallel()
	s, target := scenetest.New(t), t.TempDir()
	loopdisk.New(t, t.TempDir(), loopdisk.ExFAT, 16<<20).Plug(target)
	for _, name := range []string{"Photo.jpg", "photo.jpg", "what?", "\xff"} {
		s.Write(name, []byte(name))
	}
	must(t, errors.Join(os.Link(s.Path("what?"), s.Path("zlink")), os.Symlink("photo.jpg", s.Path("symlink"))))
	made := s.Backup()
	for range 2 {
		out := run(s, made.Snapshot, restore.Options{Target: target})
		if entries, _ := os.ReadDir(target + "/src"); len(out.problems) > 0 || len(entries) != 6 || len(out.notes) < 3 {
			t.Errorf("%+v left %v", out, entries)
		}
	}
	expectFile(t, target+"/src/Photo.jpg", []byte("Photo.jpg"))
	expectFile(t, target+"/src/zlink", []byte("what?"))
}

func TestOverwritingOneFileKeepsALinkOnTheWayToIt(t *testing.T) {
	t.Parallel()
	s, made := tangled(t)
	target, outside := sandbox(t)
	must(t, os.Symlink(outside, target+"/src"))
	out := run(s, made.Snapshot, restore.Options{Target: target, Overwrite: true, Paths: []string{"src/small"}})
	if to, err := os.Readlink(target + "/src"); to != outside || out.problems["src"] == nil {
		t.Errorf("the link leads to %q (%v), and the problems are %v", to, err, out.problems)
	}
}
