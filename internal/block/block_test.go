package block

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"hash/crc32"
	"io"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
)

var home = identity.Secret{1}

// coded returns the three blocks, at 2 of 3, of some content.
func coded(t testing.TB, vault archive.Vault, content []byte) (Source, []Header, [][]byte) {
	gateway := identity.Seed{2}.Signer()
	label := Label{Vault: vault, Name: archive.NameOf(archive.Data, content), Size: int64(len(content)), Number: 7}
	source := NewSource(home.SealKey(), IDOf(home.SealKey(), vault, label.Name), label)
	d, err := source.Describe(bytes.NewReader(content), home.Warrant(gateway.Key(), 1), GroupOf(4, 1), 2, 3)
	if err != nil {
		t.Fatal(err)
	}
	d.Sign(gateway)
	var (
		headers []Header
		files   [][]byte
	)
	for slot := range 3 {
		h := Header{uint8(slot), d}
		body, _ := io.ReadAll(d.Layout.Block(source.Padded(bytes.NewReader(content)), slot, 0))
		headers, files = append(headers, h), append(files, append(h.Bytes(), body...))
	}
	return source, headers, files
}

func TestBlocksVerifyAndDecodeAndOnlyResticsAreVeiled(t *testing.T) {
	content := bytes.Repeat([]byte(`{"username":"mum"}`), 2500)
	for vault, veiled := range map[archive.Vault]bool{"laptop": false, archive.ResticVault("nas"): true} {
		source, headers, files := coded(t, vault, content)
		readers := make([]io.Reader, 3)
		for slot, file := range files {
			h, err := Verify(bytes.NewReader(file), headers[slot].ID())
			if err != nil || int64(len(file)) != FileSize(h.Layout) {
				t.Fatalf("slot %d of %d bytes: %v", slot, len(file), err)
			}
			readers[slot] = bytes.NewReader(file[h.Size():])
		}
		if bytes.Contains(files[0], []byte("username")) == veiled || bytes.Contains(files[0], []byte(vault)) {
			t.Errorf("the blocks of %s show the wrong things", vault)
		}
		var decoded bytes.Buffer
		readers[0] = nil
		if err := source.Decode(headers[0].Layout, readers, &decoded); err != nil || !bytes.Equal(decoded.Bytes(), content) {
			t.Errorf("%s does not decode: %v", vault, err)
		}
		if label, err := headers[0].Label.Open(home.SealKey(), headers[0].Archive); err != nil || label != source.label {
			t.Errorf("the label opens as %+v: %v", label, err)
		}
		if _, err := headers[0].Label.Open(home.SealKey(), ArchiveID{1}); err == nil {
			t.Error("the label opens for another archive")
		}
	}
}

func TestEveryChangeToABlockIsCaught(t *testing.T) {
	_, headers, files := coded(t, "laptop", make([]byte, 9000))
	h, file := headers[2], files[2]
	bad := func(what string, file []byte) {
		if _, err := Verify(bytes.NewReader(file), h.ID()); !errors.Is(err, ErrBad) {
			t.Fatalf("%s gives %v", what, err)
		}
	}
	for at := 0; at < len(file); at += 1 + at/int(h.Size())*997 {
		changed := bytes.Clone(file)
		changed[at] ^= 0x10
		bad("a flipped bit", changed)
		bad("a cut", file[:at])
	}
	bad("another slot's block", files[1])
	h.Roots = slices.Clone(h.Roots)
	h.Roots[0][0]++
	bad("a descriptor changed after signing", append(h.Bytes(), file[h.Size():]...))
	h.Sign(identity.NewSigner())
	bad("a descriptor signed without a warrant", append(h.Bytes(), file[h.Size():]...))

	body, _ := wire.Unframe(version, file[prefixSize:h.Size()])
	if _, err := ReadHeader(bytes.NewReader(append(file[:prefixSize:prefixSize], wire.Frame(version+1, body)...))); !errors.Is(err, wire.ErrNewer) || errors.Is(err, ErrBad) {
		t.Errorf("a newer block gives %v, and would be deleted as bad", err)
	}
}

func TestRotIsNotSigned(t *testing.T) {
	content := make([]byte, 5000)
	source, _, _ := coded(t, "laptop", content)
	for _, rotten := range [][]byte{content[:4999], append([]byte{1}, content[1:]...)} {
		if _, err := source.Describe(archive.Checked(bytes.NewReader(rotten), 5000, crc32.ChecksumIEEE(content)), identity.Warrant{}, 0, 2, 3); !errors.Is(err, archive.ErrWrongContent) {
			t.Errorf("got %v", err)
		}
	}
}

// rfc6962 is the definition, word for word.
func rfc6962(leaves [][]byte) Root {
	if len(leaves) == 1 {
		return sha256.Sum256(append([]byte{0}, leaves[0]...))
	}
	k := 1
	for 2*k < len(leaves) {
		k *= 2
	}
	left, right := rfc6962(leaves[:k]), rfc6962(leaves[k:])
	return sha256.Sum256(slices.Concat([]byte{1}, left[:], right[:]))
}

func TestProofsShowOneSegmentAndNoOther(t *testing.T) {
	for count := int64(1); count <= 9; count++ {
		content := make([]byte, count*SegmentSize)
		_, _ = rand.NewChaCha8([32]byte{byte(count)}).Read(content)
		var tree Tree
		for piece := range slices.Chunk(content, 1000) {
			_, _ = tree.Write(piece)
		}
		root := tree.Root()
		if root != rfc6962(slices.Collect(slices.Chunk(content, SegmentSize))) {
			t.Fatalf("the root of %d segments is not RFC 6962's", count)
		}
		for index := range count {
			proof, err := Prove(bytes.NewReader(content), count, index)
			if err != nil || !proof.Proves(root, count, index) || proof.Proves(root, count, index+1) {
				t.Fatalf("segment %d of %d: %v", index, count, err)
			}
			if proof.Segment[5]++; proof.Proves(root, count, index) || (Proof{}).Proves(root, count, index) {
				t.Fatalf("a wrong segment %d of %d is proved", index, count)
			}
		}
	}
}

func TestIDsSortAlikeInEveryForm(t *testing.T) {
	a, b := ID{Shelf{GroupOf(1, 255), 63}, ArchiveID{255}}, ID{Shelf{GroupOf(256, 1), 0}, ArchiveID{}}
	if a.Compare(b) >= 0 || a.String() >= b.String() || bytes.Compare(a.Append(nil), b.Append(nil)) >= 0 {
		t.Errorf("%s does not sort before %s", a, b)
	}
	if parsed, err := ParseID(a.String()); err != nil || parsed != a {
		t.Errorf("%s parses as %s: %v", a, parsed, err)
	}
	if _, err := ParseID("../" + a.String()[3:]); err == nil {
		t.Error("a path is taken for an id")
	}
}
