package phone

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/porch-backup/porch/companion/fsys"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/phonebox"
	"github.com/porch-backup/porch/internal/webdav"
)

// history builds a box's log and its archives. Each file takes 100 bytes of the open pack.
type history struct {
	records  []phonebox.Record
	archives []archive.Info
	pack     phonebox.PackID
	size     int64
}

func (h *history) put(paths ...string) *history {
	for _, path := range paths {
		file := phonebox.File{Size: 1, First: h.pack, Packs: 1, Start: h.size, End: h.size + 100}
		h.size = file.End
		h.records = append(h.records, phonebox.Record{Put: &phonebox.Put{Path: phonebox.Path(path), File: file}})
	}
	return h
}

func (h *history) move(from, to string) *history {
	h.records = append(h.records, phonebox.Record{Move: &phonebox.Move{From: phonebox.Path(from), To: phonebox.Path(to)}})
	return h
}

func (h *history) hide(path string) *history {
	h.records = append(h.records, phonebox.Record{Hide: phonebox.Path(path)})
	return h
}

func (h *history) closePack(stage archive.Stage) *history {
	pack := phonebox.Pack{ID: h.pack, Hash: archive.Hash{byte(h.pack)}, Size: h.size}
	h.records = append(h.records, phonebox.Record{Pack: &pack})
	h.archives = append(h.archives, archive.Info{Name: pack.Name(), Size: pack.Size, Stage: stage})
	h.pack++
	h.size = 0
	return h
}

func (h *history) box() *Box {
	log := phonebox.Log{ID: 1, Records: h.records}
	// A crash can store a log twice.
	return &Box{Catalog: NewCatalog([]phonebox.Log{log, log}, h.archives), settled: h.archives}
}

// targets returns each version's number by where a get would write it.
func targets(t *testing.T, b *Box, rules fsys.Rules) map[string]int {
	versions, err := b.Select(nil)
	if err != nil {
		t.Fatal(err)
	}
	paths := map[string]int{}
	for _, target := range slices.Concat((&namer{rules, map[string]bool{}}).planTargets(versions)...) {
		paths[target.path] = target.Number
	}
	return paths
}

func TestEveryVersionGetsAPathOfItsOwn(t *testing.T) {
	h := new(history).put("a/x.jpg", "a/x.jpg", "old.tmp", "b.jpg", "gone/y.jpg", "B.JPG", "what?", "f")
	h.move("old.tmp", "b.jpg").move("a", "c").hide("gone").hide("f").put("f/z").closePack(archive.Safe)
	want := map[string]int{
		"c/x.jpg": 1, "c/x (version 1).jpg": 0, "B.JPG": 5, "b (2).jpg": 2, "b (version 1).jpg": 3,
		"gone/y.jpg": 4, fsys.SafeName("what?"): 6, "f/z": 8, "f (2)": 7,
	}
	if got := targets(t, h.box(), fsys.RulesOf("windows")); !maps.Equal(got, want) {
		t.Errorf("got %v; want %v", got, want)
	}
}

func TestNoNameLeadsOutOfTheFolderAndNoMoveBuriesAFile(t *testing.T) {
	h := new(history).put("../up", "0/photo.jpg")
	for i := range webdav.MaxDepth + 5 {
		h.move(fmt.Sprint(i), fmt.Sprint(i+1, "/", i))
	}
	got := targets(t, h.closePack(archive.Safe).box(), fsys.Rules{})
	if want := map[string]int{fsys.SafeName("..") + "/up": 0, "0/photo.jpg": 1}; !maps.Equal(got, want) {
		t.Errorf("got %v; want %v", got, want)
	}
}

func TestATypedPathMatchesWholeNamesInEitherSpelling(t *testing.T) {
	b := new(history).put("e\u0301te\u0301/a", "DCIM/a", "DCIM2/a").closePack(archive.Safe).box()
	for typed, want := range map[string]int{"\u00e9t\u00e9": 1, "/DCIM/": 1, "./DCIM/a": 1, "/": 3, "DC": 0} {
		if versions, err := b.Select(Selection{typed}); len(versions) != want || (err != nil) != (want == 0) {
			t.Errorf("%q matches %d (%v); want %d", typed, len(versions), err, want)
		}
	}
}

func TestFreeingKeepsWhatWasNotNamed(t *testing.T) {
	h := new(history).put("keep", "junk/a", "deleted").closePack(archive.Safe).put("junk/b").closePack(archive.Safe)
	h.put("lost").closePack(archive.Unreachable).hide("deleted")
	h.size = 100 // of an upload that never ended
	h.closePack(archive.Safe)
	for name, c := range map[string]struct {
		options FreeOptions
		want    string
	}{
		"nothing":             {FreeOptions{}, "0 files, drop [3], keep []"},
		"a folder":            {FreeOptions{Paths: Selection{"junk"}}, "2 files, drop [1 3], keep [0 200]"},
		"deleted":             {FreeOptions{Deleted: true}, "1 files, drop [3], keep [0 100]"},
		"deleted in a folder": {FreeOptions{Deleted: true, Paths: Selection{"junk"}}, "0 files, drop [3], keep []"},
		"lost":                {FreeOptions{Lost: true}, "1 files, drop [2 3], keep []"},
		"all":                 {FreeOptions{All: true}, "5 files, drop [0 1 2 3], keep []"},
	} {
		plan, err := h.box().PlanFree(c.options)
		var dropped []int
		var kept []int64
		for _, name := range plan.drop {
			dropped = append(dropped, int(name.Hash[0]))
		}
		for _, r := range plan.rewrites {
			for _, part := range r.keep {
				kept = append(kept, part.Start)
			}
		}
		slices.Sort(dropped)
		if got := fmt.Sprintf("%d files, drop %v, keep %v", plan.Files, dropped, kept); got != c.want || err != nil {
			t.Errorf("%s: %s (%v); want %s", name, got, err, c.want)
		}
	}
}

func TestNothingIsFreedThatTheLogsMayNotShow(t *testing.T) {
	h := new(history).put("a").closePack(archive.Safe)
	h.size = 100
	h.closePack(archive.Buffered)
	for why, doubt := range map[string]func(*Box){
		"do not answer":  func(b *Box) { b.Partial = true },
		"in the middle":  func(b *Box) { b.uploading = true },
		"cannot be read": func(b *Box) { b.LostLogs = 1 },
	} {
		b := h.box()
		doubt(b)
		if _, err := b.PlanFree(FreeOptions{}); err == nil || !strings.Contains(err.Error(), why) {
			t.Errorf("%s: %v", why, err)
		}
	}
	b := h.box()
	b.settled = b.settled[:1] // the second pack closed after the flush
	if plan, err := b.PlanFree(FreeOptions{}); err != nil || len(plan.drop) > 0 {
		t.Errorf("it would drop %v (%v)", plan.drop, err)
	}
}

func TestPacksWhoseLogMayYetTurnUpAreKept(t *testing.T) {
	h := new(history).put("a").closePack(archive.Safe)
	known := len(h.records)
	h.put("b").closePack(archive.Safe)
	h.records = h.records[:known]
	for options, want := range map[*FreeOptions]int{{}: 0, {Paths: Selection{"a"}}: 1, {Lost: true}: 1} {
		if plan, err := h.box().PlanFree(*options); err != nil || len(plan.drop) != want {
			t.Errorf("%+v drops %v (%v); want %d", *options, plan.drop, err, want)
		}
	}
	if !NewCatalog([]phonebox.Log{{ID: 1}, {ID: 3, Previous: 2}}, nil).hasGap || len(h.box().Caveats()) == 0 {
		t.Error("a missing log goes unnoticed")
	}
}

func TestMovesCanBeUndone(t *testing.T) {
	b := new(history).put("a/1.jpg", "b/2.jpg").move("a/1.jpg", "x").move("b/2.jpg", "x").closePack(archive.Safe).box()
	b.UndoMoves()
	if got, want := targets(t, b, fsys.Rules{}), map[string]int{"a/1.jpg": 0, "b/2.jpg": 1}; !maps.Equal(got, want) {
		t.Errorf("got %v; want %v", got, want)
	}
}

func FuzzParseKey(f *testing.F) {
	key := phonebox.Key{1, 2, 3}
	wrapped := "Here it is:\r\n" + strings.ToUpper(formatKey(key)[:40]) + "\r\n " + formatKey(key)[40:] + "\r\n"
	if got, err := parseKey(wrapped); got != key || err != nil {
		f.Fatalf("a key from a mail is %x (%v)", got, err)
	}
	f.Add(wrapped)
	f.Fuzz(func(t *testing.T, text string) {
		if key, err := parseKey(text); err == nil {
			if again, err := parseKey(formatKey(key)); again != key || err != nil {
				t.Fatal(err)
			}
		}
	})
}
