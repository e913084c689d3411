package block

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/porch-backup/porch/internal/erasure"
)

func blockOf(segments int64) (Header, []byte) {
	content := make([]byte, segments*SegmentSize)
	_, _ = rand.NewChaCha8([32]byte{}).Read(content)
	var tree Tree
	_, _ = tree.Write(content)
	layout := erasure.Layout{K: 1, N: 1, BlockSize: int64(len(content))}
	return Header{Descriptor: Descriptor{Layout: layout, Roots: []Root{tree.Root()}}}, content
}

func answerFor(t testing.TB, o *Outline, content []byte, r Range) []byte {
	t.Helper()
	proof, err := o.Prove(bytes.NewReader(content), r)
	if err != nil {
		t.Fatal(err)
	}
	return slices.Concat(proof, content[r.Offset:r.end()])
}

func TestARangeIsProvedAndNoChangedBitPasses(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, segments := range []int64{1, 2, 3, 7, 256, 257, 515, 1027} {
		h, content := blockOf(segments)
		o, err := ReadOutline(h, bytes.NewReader(content))
		if err != nil || len(o.roots) > maxOutline {
			t.Fatalf("%d segments: %v", segments, err)
		}
		for i := range int64(40) {
			first := random.Int64N(segments)
			if i < 4 {
				first = max(0, segments-1-i) // the last root of an outline covers less than the others
			}
			r := Range{first * SegmentSize, (1 + random.Int64N(min(segments-first, 20))) * SegmentSize}
			answer := answerFor(t, o, content, r)
			if got, err := h.ReadRange(bytes.NewReader(answer), r); err != nil || !bytes.Equal(got, content[r.Offset:r.end()]) {
				t.Fatalf("%+v of %d segments: %v", r, segments, err)
			}
			answer[random.IntN(len(answer))>>random.IntN(10)] ^= 1
			if _, err := h.ReadRange(bytes.NewReader(answer), r); !errors.Is(err, ErrBad) {
				t.Fatalf("%+v of %d segments, changed: %v", r, segments, err)
			}
		}
	}
}

func TestADamagedBlockHasNoOutline(t *testing.T) {
	h, content := blockOf(5)
	for name, damaged := range map[string][]byte{"short": content[:len(content)-1], "changed": append([]byte{^content[0]}, content[1:]...)} {
		if _, err := ReadOutline(h, bytes.NewReader(damaged)); !errors.Is(err, ErrBad) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func FuzzRange(f *testing.F) {
	h, content := blockOf(5)
	o, _ := ReadOutline(h, bytes.NewReader(content))
	f.Add(answerFor(f, o, content, Range{SegmentSize, SegmentSize}), int64(SegmentSize), int64(SegmentSize))
	f.Fuzz(func(t *testing.T, answer []byte, offset, length int64) {
		got, err := h.ReadRange(bytes.NewReader(answer), Range{offset, length})
		if err == nil && !bytes.Equal(got, content[offset:][:length]) {
			t.Fatalf("other bytes pass for %d from %d", length, offset)
		}
	})
}
