package pack

import (
	"bytes"
	"encoding/binary"
	"errors"
	"reflect"
	"runtime/metrics"
	"testing"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
)

// within fails the test if work allocates much more than limit bytes.
func within(t *testing.T, limit int, work func()) {
	t.Helper()
	const noise = 256 << 10
	sample := []metrics.Sample{{Name: "/gc/heap/allocs:bytes"}}
	for range 3 { // the count is of the whole process
		metrics.Read(sample)
		before := sample[0].Value.Uint64()
		work()
		if metrics.Read(sample); sample[0].Value.Uint64()-before <= uint64(limit+noise) {
			return
		}
	}
	t.Errorf("it allocates more than %d bytes", limit)
}

// FuzzTable checks that whatever parses keeps within the bounds that readers
// rely on, and means the same when written again.
func FuzzTable(f *testing.F) {
	f.Add(sampleTable.Append(nil))
	f.Add([]byte{0xff, 0xff, 0xff, 0xff, 0x07})
	f.Add(append(AppendNumbers(nil, 1<<16), make([]byte, 1<<17)...))
	f.Fuzz(func(t *testing.T, data []byte) {
		var table Table
		var err error
		within(t, 16*len(data), func() { table, err = ParseTable(data) })
		if err != nil {
			return
		}
		for _, frame := range table.Frames {
			if frame.Plain == 0 || frame.Plain > MaxFrame || frame.Offset+frame.Sealed < frame.Offset {
				t.Errorf("frame %+v", frame.Span)
			}
		}
		for _, p := range table.Patches {
			for _, e := range p.Extents {
				if uint64(e.Offset)+uint64(e.Size) > uint64(p.Sources[e.Source].Size) || p.Size() > MaxFrame {
					t.Errorf("patch %+v", p)
				}
			}
		}
		if again, err := ParseTable(table.Append(nil)); err != nil || !reflect.DeepEqual(again, table) {
			t.Errorf("%+v came back as %+v, %v", table, again, err)
		}
	})
}

func FuzzRecords(f *testing.F) {
	name := archive.Name{Kind: archive.Data, Hash: archive.Hash{9}}
	f.Add(Record{Pack: name, Retired: true}.Append(Record{Pack: name, Table: sampleTable.Append(nil)}.Append(nil)))
	f.Fuzz(func(t *testing.T, data []byte) {
		records, err := ParseRecords(data)
		var encoded []byte
		for _, r := range records {
			encoded = r.Append(encoded)
		}
		if again, againErr := ParseRecords(encoded); err == nil && (againErr != nil || !reflect.DeepEqual(again, records)) {
			t.Errorf("%+v came back as %+v, %v", records, again, againErr)
		}
	})
}

// FuzzFrame seals its input, so that it reaches the decompressor.
func FuzzFrame(f *testing.F) {
	text := bytes.Repeat([]byte("some text "), 100)
	f.Add(text, uint32(len(text)))
	f.Add(new(Codec).Compress(text), uint32(len(text)))
	f.Add(bytes.Repeat(new(Codec).Compress(make([]byte, MaxFrame)), 100), uint32(MaxFrame)) // a bomb
	_, cipher := Key{}.Begin(nil, archive.Data)
	var c Codec
	f.Fuzz(func(t *testing.T, payload []byte, plain uint32) {
		span, sealed := Span{HeaderSize, uint32(len(payload) + Overhead), min(plain, MaxFrame)}, cipher.Seal(nil, HeaderSize, payload)
		within(t, len(payload)+8*MaxFrame, func() {
			if frame, err := c.Open(cipher, span, sealed); err == nil && len(frame) != int(span.Plain) || err != nil && !errors.Is(err, ErrDamaged) {
				t.Errorf("%d bytes for %+v, %v", len(frame), span, err)
			}
		})
	})
}

// FuzzArchive gives every reader of whole archives what a gateway could. Only
// what was sealed may come out.
func FuzzArchive(f *testing.F) {
	secret, key, table := identity.Secret{1}, Key{2}, sampleTable.Append(nil)
	content, cipher := key.Begin(nil, archive.Data)
	f.Add(cipher.Finish(cipher.Seal(content, HeaderSize, []byte("a frame")), table))
	f.Add(key.SealDocument(archive.Index, table))
	f.Add(must(key.Wrap(must(secret.Home()).Wrap)))
	f.Fuzz(func(t *testing.T, content []byte) {
		if got, err := key.OpenDocument(archive.Index, content); err == nil && !bytes.Equal(got, table) {
			t.Errorf("a document opened as %x", got)
		} else if err != nil && !errors.Is(err, ErrDamaged) && !errors.Is(err, wire.ErrNewer) {
			t.Error(err)
		}
		if got, err := Unwrap(content, secret.Unwrap); err == nil && got != key {
			t.Errorf("a key opened as %x", got)
		}
		if cipher, err := key.Cipher(archive.Data, content); err == nil {
			if got, err := cipher.ReadTable(bytes.NewReader(content), int64(len(content))); err == nil && !bytes.Equal(got, table) {
				t.Errorf("a table opened as %x", got)
			}
		}
	})
}

// repeating reads as the same bytes at every offset.
type repeating []byte

func (r repeating) ReadAt(p []byte, _ int64) (int, error) { return max(copy(p, r), len(p)), nil }

func TestAFalseTrailerCostsNoMemory(t *testing.T) {
	_, cipher := Key{}.Begin(nil, archive.Data)
	within(t, 0, func() {
		if _, err := cipher.ReadTable(repeating(binary.BigEndian.AppendUint32(nil, HeaderSize)), 100<<20); !errors.Is(err, ErrDamaged) {
			t.Error(err)
		}
	})
}
