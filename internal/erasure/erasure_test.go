package erasure

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"testing"
)

func encode(t *testing.T, l Layout, padded []byte) (blocks [][]byte) {
	t.Helper()
	buffers, writers := make([]bytes.Buffer, l.N), make([]io.Writer, l.N)
	for i := range writers {
		writers[i] = &buffers[i]
	}
	if err := l.Encode(bytes.NewReader(padded), writers); err != nil {
		t.Fatal(err)
	}
	for i := range buffers {
		blocks = append(blocks, buffers[i].Bytes())
	}
	return blocks
}

// bothWays runs a test on the library's coder and on plainParity.
func bothWays(t *testing.T, test func(*testing.T)) {
	defer func(was bool) { hasSIMD = was }(hasSIMD)
	for _, hasSIMD = range []bool{true, false} {
		t.Run(fmt.Sprint("library=", hasSIMD), test)
	}
}

func TestAnyKBlocksRebuildTheArchiveAndEachOther(t *testing.T) { bothWays(t, anyKBlocksRebuild) }

func anyKBlocksRebuild(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, code := range [][2]int{{1, 1}, {1, 3}, {2, 2}, {3, 5}, {16, 21}, {15, 64}} {
		for _, size := range []int64{1, 4096, int64(code[0])*stripeUnit + 1, 150_001} {
			l := For(size, code[0], code[1])
			padded := make([]byte, l.PaddedSize())
			_, _ = rand.NewChaCha8([32]byte{byte(size)}).Read(padded)
			blocks, order := encode(t, l, padded), random.Perm(l.N)
			some := func() []io.Reader {
				readers := make([]io.Reader, l.N)
				for _, slot := range order[:l.K] {
					readers[slot] = bytes.NewReader(blocks[slot])
				}
				return readers
			}
			var decoded, rebuilt bytes.Buffer
			if err := l.Decode(some(), &decoded); err != nil || !bytes.Equal(decoded.Bytes(), padded) {
				t.Fatalf("%+v from %v does not decode: %v", l, order[:l.K], err)
			}
			slot, offset := order[l.N-1], random.Int64N(l.BlockSize+1)
			if err := l.Rebuild(some(), slot, &rebuilt); err != nil || !bytes.Equal(rebuilt.Bytes(), blocks[slot]) {
				t.Fatalf("%+v does not rebuild slot %d: %v", l, slot, err)
			}
			if rest, err := io.ReadAll(l.Block(bytes.NewReader(padded), slot, offset)); err != nil || !bytes.Equal(rest, blocks[slot][offset:]) {
				t.Fatalf("%+v does not resume slot %d at %d: %v", l, slot, offset, err)
			}
			short := some()
			short[order[0]] = nil
			if l.Decode(short, io.Discard) == nil {
				t.Fatalf("%+v decodes from too few blocks", l)
			}
		}
	}
}

// multiply is that of GF(256) under x^8+x^4+x^3+x^2+1.
func multiply(a, b byte) (product byte) {
	for ; b != 0; b >>= 1 {
		product ^= a * (b & 1)
		a = a<<1 ^ 0x1d*(a>>7)
	}
	return product
}

// Blocks outlive the library that coded them, so the documented code is checked
// here without it.
func TestParityIsTheDocumentedCauchyCode(t *testing.T) { bothWays(t, parityIsCauchy) }

func parityIsCauchy(t *testing.T) {
	l := Layout{K: 3, N: 6, BlockSize: stripeUnit + Granule}
	padded := make([]byte, l.PaddedSize())
	_, _ = rand.NewChaCha8([32]byte{}).Read(padded)
	blocks := encode(t, l, padded)
	if !bytes.Equal(blocks[1][:stripeUnit], padded[stripeUnit:2*stripeUnit]) || !bytes.Equal(blocks[1][stripeUnit:], padded[3*stripeUnit+Granule:][:Granule]) {
		t.Fatal("the archive is not dealt out as documented")
	}
	var inverse [256]byte
	for a := range 256 {
		for b := range 256 {
			if multiply(byte(a), byte(b)) == 1 {
				inverse[a] = byte(b)
			}
		}
	}
	for slot := l.K; slot < l.N; slot++ {
		for at, got := range blocks[slot] {
			var want byte
			for data := range l.K {
				want ^= multiply(inverse[slot^data], blocks[data][at])
			}
			if got != want {
				t.Fatalf("byte %d of slot %d is %#x, want %#x", at, slot, got, want)
			}
		}
	}
}

func TestPaddingCostsUnderOnePercent(t *testing.T) {
	for size := int64(8 << 20); size < 256<<20; size += 999_983 {
		for _, k := range []int{1, 3, 16} {
			if l := For(size, k, k); l.Check() != nil || l.PaddedSize() < size || l.PaddedSize() > size+size/100 {
				t.Fatalf("%d bytes in %d blocks are padded to %d", size, k, l.PaddedSize())
			}
		}
	}
}
