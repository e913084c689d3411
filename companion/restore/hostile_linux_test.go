package restore_test

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/porch-backup/porch/companion/check"
	"github.com/porch-backup/porch/companion/pack"
	"github.com/porch-backup/porch/companion/prune"
	"github.com/porch-backup/porch/companion/restore"
	"github.com/porch-backup/porch/companion/scenetest"
	"github.com/porch-backup/porch/companion/snapshot"
	"github.com/porch-backup/porch/companion/tree"
	"github.com/porch-backup/porch/companion/vault"
	"github.com/porch-backup/porch/companion/vault/vaulttest"
	"github.com/porch-backup/porch/internal/archive"
)

// forger writes whatever it likes into a vault, under the vault's own key.
type forger struct {
	t      *testing.T
	store  *vaulttest.Store
	vault  *vault.Vault
	writer *vault.Writer
}

func newForger(t *testing.T) forger {
	store := vaulttest.New()
	v := store.Open(t, "")
	w := v.NewWriter(t.Context())
	t.Cleanup(w.Close)
	return forger{t, store, v, w}
}

func (f forger) data(content string) pack.Blob {
	b := f.vault.Name(archive.Data, []byte(content))
	must(f.t, f.writer.Save(archive.Data, b, []byte(content)))
	return b
}

func (f forger) listing(entries ...tree.Entry) []pack.Blob {
	l := tree.Writer{To: f.writer}
	for _, e := range entries {
		must(f.t, l.Add(&e))
	}
	blobs, err := l.Finish()
	must(f.t, err)
	return blobs
}

func (f forger) snapshot(root []pack.Blob) *snapshot.Snapshot {
	s := &snapshot.Snapshot{Root: root}
	must(f.t, errors.Join(f.writer.Flush(), s.Save(f.t.Context(), f.vault)))
	return s
}

// tame keeps what an entry names within the sandbox, so that even a restore that
// escaped its target would harm nothing else.
func tame(e *tree.Entry, outside string) {
	if strings.HasPrefix(e.Name, "/") {
		e.Name = outside + strings.ReplaceAll(e.Name, "..", "")
	} else if strings.Count(e.Name, "..") > 1 {
		e.Name = "../outside"
	}
	if e.Target = filepath.Join(outside, filepath.Clean("/"+e.Target)); e.Type == tree.CharDevice || e.Type == tree.BlockDevice {
		e.Type = tree.FIFO
	}
}

// FuzzVault restores, checks and prunes a vault whose entries and index say
// anything. An ID's first byte picks a real blob, so that they lead somewhere.
func FuzzVault(f *testing.F) {
	pick := func(n byte, size uint32) pack.Blob { return pack.Blob{ID: pack.ID{n}, Size: size} }
	var entries []byte
	for _, e := range []tree.Entry{
		{Name: "..", Type: tree.Dir}, {Name: "../outside/victim", Type: tree.File, Content: []pack.Blob{pick(1, 7)}},
		{Name: "a", Type: tree.Symlink, Flags: tree.Linked, Target: "victim"}, {Name: "b", Type: tree.Dir, Mode: 0o500},
		{Name: "c", Type: tree.File, Flags: tree.Sparse | tree.Linked, Content: []pack.Blob{{Size: 1 << 20}, pick(2, 4), pick(3, 3)}},
	} {
		entries = pack.AppendBytes(entries, e.Append(nil))
	}
	patch := pack.Patch{ID: pack.ID{3}, Sources: []pack.Blob{pick(1, 7)}, Extents: []pack.Extent{{Offset: 4, Size: 3}}}
	f.Add(entries, pack.Table{Patches: []pack.Patch{patch}}.Append(nil), false)
	f.Add(entries, pack.Table{Frames: []pack.Frame{{Span: pack.Span{Sealed: 27}, Blobs: []pack.Blob{pick(2, 4), pick(1, 7)}}}}.Append(nil), true)
	f.Fuzz(func(t *testing.T, entries, table []byte, overwrite bool) {
		g := newForger(t)
		target, outside := sandbox(t)
		ids := []pack.ID{{}, g.data("payload").ID, g.data("more").ID, g.vault.Name(archive.Data, []byte("oad")).ID}
		ground := func(blobs []pack.Blob) {
			for i, b := range blobs {
				blobs[i].ID = ids[int(b.ID[0])%len(ids)]
			}
		}
		var list []tree.Entry
		for s := pack.Scan(entries); s.More() && len(list) < 8; {
			if e, err := tree.ParseEntry(s.Bytes()); err == nil {
				tame(e, outside)
				if ground(e.Content); e.Type == tree.Dir && len(e.Content) == 0 {
					e.Content = g.listing(list...)
				}
				list = append(list, *e)
			}
		}
		snap := g.snapshot(g.listing(list...))
		if parsed, err := pack.ParseTable(table); err == nil {
			for _, frame := range parsed.Frames {
				ground(frame.Blobs)
			}
			for i, p := range parsed.Patches {
				ground(p.Sources)
				parsed.Patches[i].ID = ids[int(p.ID[0])%len(ids)]
			}
			table = parsed.Append(nil)
		}
		twin := append(slices.Clone(g.store.Live(archive.Data)[0].Content), 0)
		record := pack.Record{Pack: archive.NameOf(archive.Data, twin), Table: table[:min(len(table), 4<<10)]}
		_, err := g.vault.PutDocument(t.Context(), archive.Index, record.Append(nil))
		must(t, errors.Join(err, g.store.Put(t.Context(), record.Pack, twin)))
		g.store.Live(archive.Data)[1].Stage = archive.Safe // so that it is believed first

		defer scenetest.Describe(t, outside).Expect(t, outside)
		for range 2 {
			_, err := restore.Run(t.Context(), g.store.Open(t, ""), snap, restore.Options{Target: target, Overwrite: overwrite})
			must(t, err)
		}
		_, err = check.Run(t.Context(), g.store.Open(t, ""), check.Options{ReadData: 1})
		must(t, err)
		if _, err := prune.Run(t.Context(), g.store.Open(t, ""), prune.Options{MaxRepack: -1}); err != nil && !vault.IsLoss(err) {
			t.Error(err)
		}
	})
}

func TestEndlessNestingIsRefusedByEveryReader(t *testing.T) {
	t.Parallel()
	g := newForger(t)
	var root []pack.Blob
	for range 5000 {
		root = g.listing(tree.Entry{Name: "d", Type: tree.Dir, Mode: 0o700, Flags: tree.NoOwner, Content: root})
	}
	snap, v := g.snapshot(root), g.store.Open(t, "")
	var restoring error
	_, err := restore.Run(t.Context(), v, snap, restore.Options{Target: t.TempDir(), Problem: func(_ string, err error) { restoring = err }})
	must(t, err)
	_, pruning := prune.Run(t.Context(), v, prune.Options{})
	for _, err := range []error{
		restoring, pruning,
		tree.Walk(t.Context(), v, "", root, func(string, *tree.Entry) error { return nil }),
		tree.Diff(t.Context(), v, "", nil, root, func(tree.Change, string, *tree.Entry) error { return nil }),
	} {
		if !errors.Is(err, tree.ErrTooDeep) {
			t.Errorf("got %v", err)
		}
	}
	if whole, err := snapshot.NewSurveyor(v).Whole(t.Context(), snap); whole || err != nil {
		t.Errorf("whole is %v, %v", whole, err)
	}
}

// Sixty listings spell 2⁶⁰ files, none of which is stored.
func TestAFolderThatIsSharedIsSurveyedOnce(t *testing.T) {
	t.Parallel()
	g := newForger(t)
	root := g.listing(tree.Entry{Name: "lost", Type: tree.File, Content: []pack.Blob{{ID: pack.ID{1}, Size: 1}}})
	for range 60 {
		root = g.listing(tree.Entry{Name: "a", Type: tree.Dir, Content: root}, tree.Entry{Name: "b", Type: tree.Dir, Content: root})
	}
	g.snapshot(root)
	r, err := check.Run(t.Context(), g.store.Open(t, ""), check.Options{})
	if err != nil || !strings.Contains(r.Problems[len(r.Problems)-1], "more files") {
		t.Errorf("got %q, %v", r.Problems, err)
	}
}

func TestAnEntryOfANewerKindIsAFailure(t *testing.T) {
	t.Parallel()
	g := newForger(t)
	snap := g.snapshot(g.listing(tree.Entry{Name: "x", Type: tree.Socket + 1, Content: []pack.Blob{g.data("content")}}))
	var said error
	r, err := restore.Run(t.Context(), g.vault, snap, restore.Options{Target: t.TempDir(), Problem: func(_ string, err error) { said = err }})
	if err != nil || r.Failed != 1 || !strings.Contains(said.Error(), "newer Porch") {
		t.Errorf("got %+v, %v, %v", r, said, err)
	}
}

// Holes and zero blocks are not written, so nothing else may be left in them.
func TestAnUnfinishedFileWithStrayBytesIsNotBelieved(t *testing.T) {
	t.Parallel()
	g := newForger(t)
	zeros := strings.Repeat("\x00", 16<<10)
	for _, first := range []pack.Blob{{Size: uint32(len(zeros))}, g.data(zeros)} {
		file := tree.Entry{Name: "f", Type: tree.File, Mode: 0o600, Flags: tree.Sparse | tree.NoOwner, Content: []pack.Blob{first, g.data("end")}}
		snap, target := g.snapshot(g.listing(file)), t.TempDir()
		must(t, os.WriteFile(filepath.Join(target, restore.PartName(&file)), []byte("stray"), 0o600))
		_, err := restore.Run(t.Context(), g.vault, snap, restore.Options{Target: target})
		if got, _ := os.ReadFile(filepath.Join(target, "f")); err != nil || string(got) != zeros+"end" {
			t.Errorf("the file begins %.8q, %v", got, err)
		}
	}
}
