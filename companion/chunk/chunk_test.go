package chunk

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"slices"
	"testing"
	"testing/iotest"

	"github.com/porch-backup/porch/companion/pack"
)

func noise(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	return data
}

func cut(t *testing.T, key byte, from io.Reader) (chunks []string) {
	c := Cutter{Rules: NewRules(pack.Key{key}, 128<<10)}
	buffer := make([]byte, c.BufferSize())
	for c.Reset(from); ; {
		content, pieces, err := c.Next(buffer, nil)
		if errors.Is(err, io.EOF) {
			return chunks
		}
		size := 0
		for _, p := range pieces {
			size += int(p.Size)
		}
		if err != nil || size != len(content) {
			t.Fatalf("a chunk of %d bytes has pieces of %d: %v", len(content), size, err)
		}
		chunks = append(chunks, string(content))
	}
}

func TestCutsDependOnContentAndKeyAlone(t *testing.T) {
	data := append(noise(2<<20), make([]byte, 300<<10)...)
	chunks := cut(t, 1, bytes.NewReader(data))
	var joined []byte
	for _, c := range chunks {
		joined = append(joined, c...)
	}
	if !bytes.Equal(joined, data) || len(chunks) < 30 || len(chunks) > 80 {
		t.Fatalf("%d chunks hold %d of %d bytes", len(chunks), len(joined), len(data))
	}
	if !slices.Equal(chunks, cut(t, 1, iotest.DataErrReader(iotest.HalfReader(bytes.NewReader(data))))) {
		t.Error("short reads moved the cuts")
	}
	if cut(t, 2, bytes.NewReader(data))[0] == chunks[0] {
		t.Error("another key cut in the same place")
	}
	edited := cut(t, 1, bytes.NewReader(slices.Insert(data, 1<<20, 1)))
	if fresh := slices.DeleteFunc(edited, func(c string) bool { return slices.Contains(chunks, c) }); len(fresh) > 2 {
		t.Errorf("one inserted byte changed %d chunks", len(fresh))
	}
}

func BenchmarkCut(b *testing.B) {
	data, c := noise(16<<20), Cutter{Rules: NewRules(pack.Key{}, MaxSize)}
	buffer, pieces := make([]byte, c.BufferSize()), make([]Piece, 0, 1024)
	b.SetBytes(int64(len(data)))
	for b.Loop() {
		var err error
		for c.Reset(bytes.NewReader(data)); err == nil; {
			_, _, err = c.Next(buffer, pieces)
		}
	}
}
