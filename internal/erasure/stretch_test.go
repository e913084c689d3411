package erasure

import (
	"bytes"
	"io"
	"math/rand/v2"
	"testing"
)

func TestAStretchOfAnyKBlocksGivesItsBytes(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 200 {
		k := 1 + random.IntN(6)
		l := For(1+random.Int64N(200_000), k, k+random.IntN(3))
		padded := make([]byte, l.PaddedSize())
		_, _ = rand.NewChaCha8([32]byte{byte(k)}).Read(padded)
		offset := random.Int64N(l.PaddedSize())
		length := 1 + random.Int64N(l.PaddedSize()-offset)>>random.IntN(12)

		s := l.Cover(offset, length)
		blocks := make([]io.Reader, l.N)
		for _, slot := range random.Perm(l.N)[:k] {
			blocks[slot] = io.LimitReader(l.Block(bytes.NewReader(padded), slot, s.Offset), s.Layout.BlockSize)
		}
		var decoded bytes.Buffer
		if err := s.Layout.Decode(blocks, &decoded); err != nil {
			t.Fatal(err)
		}
		if !bytes.Equal(decoded.Bytes()[s.Skip:][:length], padded[offset:][:length]) {
			t.Fatalf("%+v: %d bytes from %d come back wrong through %+v", l, length, offset, s)
		}
		if s.Offset%Granule != 0 || s.Layout.PaddedSize() >= length+2*l.StripeSize() {
			t.Fatalf("%+v: %d bytes from %d take %+v", l, length, offset, s)
		}
	}
}
