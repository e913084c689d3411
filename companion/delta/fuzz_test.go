package delta

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"testing"

	"github.com/porch-backup/porch/companion/chunk"
	"github.com/porch-backup/porch/companion/pack"
)

// spell turns each byte of a recipe into a piece of its own.
func spell(recipe []byte) (k sketch, content []byte) {
	for _, b := range recipe {
		piece := bytes.Repeat([]byte{b}, int(b)%7+1)
		k.pieces, content = append(k.pieces, chunk.Piece{Fingerprint: chunk.Fingerprint{b}, Size: uint16(len(piece))}), append(content, piece...)
	}
	k.Blob = blobOf(content)
	return k, content
}

func blobOf(content []byte) pack.Blob {
	return pack.Blob{ID: sha256.Sum256(content), Size: uint32(len(content))}
}

// FuzzPatch stores each version against all before it, themselves patches. Every
// patch must survive its encoding, and spell its version from whole blobs alone.
func FuzzPatch(f *testing.F) {
	f.Add([]byte("abcdefgh,abcXdefgh,hgfabcXXd,aXaXYY,abcdefgh"))
	f.Fuzz(func(t *testing.T, recipes []byte) {
		whole, layouts := map[pack.Blob][]byte{}, map[pack.Blob]*pack.Patch{}
		var bases []sketch
		for recipe := range bytes.FieldsFuncSeq(recipes[:min(len(recipes), 500)], func(r rune) bool { return r == ',' }) {
			k, content := spell(recipe)
			m := newMatch(k)
			for _, base := range bases {
				m.use(base, layouts[base.Blob])
			}
			literal := m.gatherLiteral(slices.Clone(content))
			whole[blobOf(literal)] = literal
			stored := pack.Scan(m.patch(k.ID, blobOf(literal)).Append(nil))
			patch := stored.Patch()
			if stored.Err() != nil || len(literal) != int(m.literalSize) {
				t.Fatalf("%q has %d new bytes, not %d: %v", recipe, len(literal), m.literalSize, stored.Err())
			}
			var spelt []byte
			for _, e := range patch.Extents {
				spelt = append(spelt, whole[patch.Sources[e.Source]][e.Offset:][:e.Size]...)
			}
			if !bytes.Equal(spelt, content) {
				t.Fatalf("%q is spelt %q", content, spelt)
			}
			layouts[k.Blob], bases = &patch, append(bases, k)
		}
	})
}

// FuzzCache spoils a cache's folder. The cache may forget, but never lie or fail.
func FuzzCache(f *testing.F) {
	f.Add([]byte{}, []byte{}, uint32(1), false)
	f.Add([]byte{8: 1, 15: 0xff, 40: 3}, []byte{30: 1}, uint32(maxNumbers), false)
	f.Add([]byte{}, []byte{}, uint32(maxNumbers-1), false)
	f.Add([]byte{}, []byte{}, uint32(0), true) // the copy that a sync program leaves
	f.Fuzz(func(t *testing.T, heads, bodies []byte, number uint32, copied bool) {
		dir, known := t.TempDir(), map[pack.ID]sketch{}
		use := func(recipes ...string) {
			c := NewCache(dir, pack.Key{})
			defer c.Close()
			for _, recipe := range recipes {
				k, _ := spell([]byte(recipe))
				known[k.ID] = k
				c.remember(k)
				bases, named := c.bases(sketch{pieces: k.pieces}, []pack.Blob{k.Blob})
				if named == 0 || slices.ContainsFunc(bases, func(b sketch) bool { return !reflect.DeepEqual(b, known[b.ID]) }) {
					t.Errorf("for %q the cache gives %v", recipe, bases)
				}
			}
		}
		use("abc", "def")
		for suffix, flips := range map[string][]byte{".heads": heads, ".bodies": bodies} {
			path := filepath.Join(dir, stem(0)+suffix)
			content, _ := os.ReadFile(path)
			content = append(content, make([]byte, max(0, len(flips)-len(content)))...)
			for i, b := range flips {
				content[i] ^= b
			}
			other := filepath.Join(dir, fmt.Sprintf("%08d%s", number, suffix))
			if copied {
				other += " (copy)"
			}
			if err := errors.Join(os.WriteFile(path, content, 0o600), os.WriteFile(other, content, 0o600)); err != nil {
				t.Fatal(err)
			}
		}
		use("abc", "bcd", "efg")
	})
}
