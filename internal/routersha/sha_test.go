package routersha

import (
	"crypto/sha256"
	"math/rand/v2"
	"slices"
	"testing"
)

// agrees writes content in pieces, and compares the sum after each.
func agrees(t *testing.T, d *digest, content []byte, piece int) {
	t.Helper()
	d.Reset()
	want := sha256.New()
	for part := range slices.Chunk(content, piece) {
		_, _ = d.Write(part)
		if want.Write(part); !slices.Equal(d.Sum(nil), want.Sum(nil)) {
			t.Fatalf("%d bytes in pieces of %d have the wrong sum", len(content), piece)
		}
	}
}

func TestItAgreesWithTheStandardLibraryAtEveryLengthAndCut(t *testing.T) {
	content, d := make([]byte, 5*sha256.BlockSize), newDigest()
	_, _ = rand.NewChaCha8([32]byte{}).Read(content)
	if got := [sha256.Size]byte(d.Sum(nil)); got != sha256.Sum256(nil) {
		t.Errorf("the sum of nothing is %x", got)
	}
	for piece := 1; piece < len(content); piece++ {
		agrees(t, d, content[piece%4:], piece)
	}
}

func TestTheAssemblyAgreesWithGoOverManyBlocks(t *testing.T) {
	content := make([]byte, 1+1000*sha256.BlockSize)
	_, _ = rand.NewChaCha8([32]byte{}).Read(content)
	got, want := newDigest().state, newDigest().state
	blocks(&got, content[1:])
	compress(&want, content[1:])
	if got != want {
		t.Errorf("got %x, want %x", got, want)
	}
}

func FuzzSum(f *testing.F) {
	f.Add(make([]byte, 200), uint8(63))
	f.Fuzz(func(t *testing.T, content []byte, piece uint8) { agrees(t, newDigest(), content, 1+int(piece)) })
}
