package pack

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"reflect"
	"testing"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/wire"
)

var sampleTable = Table{
	Frames: []Frame{
		{Span{HeaderSize, 50, 300}, []Blob{{ID{1}, 100}, {ID{2}, 200}}},
		{Span{HeaderSize + 50, 17, 1}, []Blob{{ID{3}, 1}}},
	},
	Patches: []Patch{{ID{4}, []Blob{{ID{2}, 200}, {ID{3}, 1}}, []Extent{{0, 0, 10}, {1, 0, 1}, {0, 10, 190}}}},
}

func TestATableSurvivesOnlyWhole(t *testing.T) {
	encoded := sampleTable.Append(nil)
	if got, err := ParseTable(encoded); err != nil || !reflect.DeepEqual(got, sampleTable) {
		t.Errorf("got %+v, %v", got, err)
	}
	for n := range encoded {
		if _, err := ParseTable(encoded[:n]); !errors.Is(err, ErrDamaged) {
			t.Errorf("the first %d bytes gave %v", n, err)
		}
	}
}

func TestEveryChangeToADocumentIsNoticed(t *testing.T) {
	key := NewKey()
	sealed := key.SealDocument(archive.Index, []byte("document"))
	if got, err := key.OpenDocument(archive.Index, sealed); err != nil || string(got) != "document" {
		t.Fatalf("got %q, %v", got, err)
	}
	for i := range sealed {
		changed, want := bytes.Clone(sealed), ErrDamaged
		if changed[i]++; i == len(magic) {
			want = wire.ErrNewer
		}
		if _, err := key.OpenDocument(archive.Index, changed); !errors.Is(err, want) {
			t.Errorf("a change to byte %d gave %v", i, err)
		}
	}
	relabelled := bytes.Clone(sealed)
	relabelled[len(magic)+1] = byte(archive.Snapshots)
	if _, err := key.OpenDocument(archive.Snapshots, relabelled); err == nil {
		t.Error("an index opened as a snapshot")
	}
	if _, err := NewKey().OpenDocument(archive.Index, sealed); err == nil {
		t.Error("another key opened it")
	}
}

func TestCompressionIsTriedWhereverItCanHelp(t *testing.T) {
	noise := make([]byte, 512<<10)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
	mixed := append(bytes.Clone(noise), bytes.Repeat([]byte("some text "), 5000)...)
	var c Codec
	if payload := c.Compress(noise); len(payload) != len(noise) || c.encoder != nil {
		t.Error("compression was tried on noise")
	}
	if payload := c.Compress(mixed); len(payload) > len(noise)+5000 {
		t.Errorf("noise with text at its end takes %d bytes", len(payload))
	}
}
