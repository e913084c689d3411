package tree

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"testing"

	"github.com/porch-backup/porch/companion/pack"
)

type blobs map[pack.Blob][]byte

func (m blobs) SaveListing(content []byte) (pack.Blob, error) {
	b := pack.Blob{ID: sha256.Sum256(content), Size: uint32(len(content))}
	m[b] = slices.Clone(content)
	return b, nil
}

func (m blobs) LoadListing(_ context.Context, b pack.Blob) ([]byte, error) { return m[b], nil }

func (m blobs) listing(entries ...Entry) []pack.Blob {
	w := Writer{To: m}
	for _, e := range entries {
		_ = w.Add(&e)
	}
	listing, _ := w.Finish()
	return listing
}

var sample = Entry{
	Name: "\xff", Type: File, Flags: Sparse | Linked, Mode: 0o4755, UID: 1<<32 - 1, GID: 2, Modified: Time{-1 << 40, 1e9 - 1}, Changed: Time{1 << 40, 1},
	Inode: 1 << 63, Device: 3, Major: 4, Minor: 5, Target: "t", Attributes: []Attribute{{"user.a", ""}, {"user.b", "\x00"}},
	Content: []pack.Blob{{ID: pack.ID{1}, Size: 7}, {Size: MaxHole}},
}

func TestAnEntryKeepsEverythingAndCanGrow(t *testing.T) {
	if got, err := ParseEntry(append(sample.Append(nil), "a later field"...)); err != nil || !reflect.DeepEqual(*got, sample) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func FuzzListing(f *testing.F) {
	f.Add(pack.AppendBytes(nil, sample.Append(nil)), uint8(9))
	f.Fuzz(func(t *testing.T, data []byte, cut uint8) {
		m := blobs{}
		var listing []pack.Blob
		for part := range slices.Chunk(data, int(cut)+1) {
			b, _ := m.SaveListing(part)
			listing = append(listing, b)
		}
		err := Each(t.Context(), m, listing, func(e *Entry) error {
			if again, err := ParseEntry(e.Append(nil)); err != nil || !reflect.DeepEqual(again, e) || e.Size() < 0 {
				t.Errorf("%+v came back as %+v, %v", e, again, err)
			}
			return nil
		})
		if err != nil && !errors.Is(err, pack.ErrDamaged) {
			t.Error(err)
		}
	})
}

func TestOneChangeInAHugeFolderStoresLittle(t *testing.T) {
	m, entries := blobs{}, make([]Entry, 20000)
	for i := range entries {
		entries[i] = Entry{Name: fmt.Sprintf("%06d", i), Type: File}
	}
	entries[5].Content = slices.Repeat(sample.Content, 5000) // spans several blobs
	m.listing(entries...)
	before := len(m)
	listing := m.listing(slices.Delete(entries, 9000, 9001)...)
	if added := len(m) - before; before < 15 || added > 3 {
		t.Errorf("a listing of %d blobs gained %d", before, added)
	}
	if e, err := Find(t.Context(), m, listing, "000005"); err != nil || len(e.Content) != 10000 {
		t.Errorf("the long entry: %v", err)
	}
}

func TestDiff(t *testing.T) {
	m := blobs{}
	file := func(name string, content byte) Entry {
		return Entry{Name: name, Type: File, Content: []pack.Blob{{ID: pack.ID{content}, Size: 1}}}
	}
	dir := func(name string, entries ...Entry) Entry {
		return Entry{Name: name, Type: Dir, Content: m.listing(entries...)}
	}
	private := file("c", 1)
	private.Mode = 0o600
	before := m.listing(dir("d", file("a", 1), file("b", 1), file("c", 1)), dir("gone", file("x", 1)), file("kind", 1), file("same", 1))
	after := m.listing(dir("d", file("b", 2), private, file("e", 1)), dir("kind", file("y", 1)), file("same", 1))
	var got []string
	err := Diff(t.Context(), m, "", before, after, func(c Change, path string, _ *Entry) error {
		got = append(got, string(c)+" "+path)
		return nil
	})
	want := []string{"removed d/a", "modified d/b", "metadata d/c", "added d/e", "removed gone", "removed gone/x", "removed kind", "added kind", "added kind/y"}
	if err != nil || !slices.Equal(got, want) {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestAStaleEntryEndsWithItsDate(t *testing.T) {
	stale := sample
	stale.Flags |= Stale
	stale.AsOf = Time{Seconds: 1 << 33, Nanos: 7}
	encoded := stale.Append(nil)
	if got, err := ParseEntry(encoded); err != nil || !reflect.DeepEqual(*got, stale) {
		t.Errorf("got %+v, %v", got, err)
	}
	// This is how version 0.1.0 writes it again.
	stale.AsOf = Time{}
	if got, err := ParseEntry(encoded[:len(sample.Append(nil))]); err != nil || !reflect.DeepEqual(*got, stale) {
		t.Errorf("without its date: %+v, %v", got, err)
	}
}
