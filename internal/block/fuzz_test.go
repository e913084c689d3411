package block

import (
	"bytes"
	"encoding/binary"
	"errors"
	"testing"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
)

func FuzzVerify(f *testing.F) {
	_, headers, files := coded(f, "laptop", []byte("photo"))
	f.Add(files[0])
	f.Fuzz(func(t *testing.T, file []byte) {
		if h, err := Verify(bytes.NewReader(file), headers[0].ID()); err == nil && !h.SameBlocks(headers[0].Descriptor) {
			t.Fatal("another block verifies")
		}
	})
}

// FuzzDescriptor signs and frames whatever it is given, as a member that lies can.
func FuzzDescriptor(f *testing.F) {
	_, headers, _ := coded(f, "laptop", []byte("photo"))
	f.Add(uint8(2), headers[0].appendSigned(nil))
	gateway := identity.Seed{2}.Signer()
	f.Fuzz(func(t *testing.T, slot uint8, signed []byte) {
		signature := gateway.Sign(forDescriptor, signed)
		frame := wire.Frame(version, append(append([]byte{slot}, signed...), signature[:]...))
		raw := append(binary.BigEndian.AppendUint16([]byte(magic), uint16(len(frame))), frame...)
		h, err := ReadHeader(bytes.NewReader(raw))
		if err != nil {
			if !errors.Is(err, ErrBad) {
				t.Fatalf("a refusal is not ErrBad: %v", err)
			}
			return
		}
		if !bytes.Equal(h.Bytes(), raw) || h.Size() != int64(len(raw)) || h.Segments() < 1 || h.Root() != h.Roots[slot] {
			t.Fatalf("%+v is not what was read", h)
		}
	})
}

func FuzzID(f *testing.F) {
	f.Add(ID{Shelf{GroupOf(4, 1), 2}, ArchiveID{0xab}}.String())
	f.Fuzz(func(t *testing.T, text string) {
		id, err := ParseID(text)
		var again ID
		if err == nil && (id.String() != text || again.UnmarshalBinary(id.Append(nil)) != nil || again != id) {
			t.Fatalf("%q is a second name for %s", text, id)
		}
	})
}

func FuzzLabel(f *testing.F) {
	source, _, _ := coded(f, "restic:näs", []byte("photo"))
	f.Add(source.label.Append(nil))
	f.Fuzz(func(t *testing.T, raw []byte) {
		if label, err := ParseLabel(raw); err == nil && (label.Size < 0 || !bytes.Equal(label.Append(nil), raw)) {
			t.Fatalf("%+v is not what was read", label)
		}
	})
}

func FuzzProof(f *testing.F) {
	const count = 5
	content := make([]byte, count*SegmentSize)
	for segment := range count {
		content[segment*SegmentSize] = byte(segment)
	}
	var tree Tree
	_, _ = tree.Write(content)
	proof, _ := Prove(bytes.NewReader(content), count, 3)
	path, _ := binary.Append(nil, binary.BigEndian, proof.Path)
	f.Add(proof.Segment, path, int64(3))
	f.Fuzz(func(t *testing.T, segment, path []byte, index int64) {
		p := Proof{segment, make([]Root, len(path)/len(Root{}))}
		_, _ = binary.Decode(path, binary.BigEndian, p.Path)
		if p.Proves(tree.Root(), count, index) && !bytes.Equal(segment, content[index*SegmentSize:][:SegmentSize]) {
			t.Fatalf("other bytes pass for segment %d", index)
		}
	})
}
