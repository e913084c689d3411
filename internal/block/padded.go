package block

import (
	"io"

	"golang.org/x/crypto/chacha20"

	"github.com/porch-backup/porch/internal/erasure"
	"github.com/porch-backup/porch/internal/identity"
)

// Source is an archive as the coder sees it: followed by zeros and, for a
// restic vault, encrypted once more with a stream cipher (the "veil").
//
// The first k blocks are slices of what is coded. A porch vault is ciphertext
// throughout, but restic's key files are open to password guessing and its
// packs show their length, so those are XORed with a key stream of the home's.
type Source struct {
	id    ArchiveID
	label Label
	key   identity.SealKey
}

// NewSource describes how to code one archive.
func NewSource(key identity.SealKey, id ArchiveID, label Label) Source { return Source{id, label, key} }

// xorKeyStream XORs p, which lies at offset, with the archive's key stream.
func (s Source) xorKeyStream(p []byte, offset int64) {
	if !s.label.Vault.IsRestic() {
		return
	}
	const blockSize = 64
	key := s.key.Subkey("veil 1")
	var nonce [chacha20.NonceSizeX]byte
	copy(nonce[:], s.id[:])
	stream, _ := chacha20.NewUnauthenticatedCipher(key[:], nonce[:]) // the sizes are right
	stream.SetCounter(uint32(offset / blockSize))
	skip := make([]byte, offset%blockSize)
	stream.XORKeyStream(skip, skip)
	stream.XORKeyStream(p, p)
}

// Padded returns the bytes to code, without end, given the archive's content.
func (s Source) Padded(content io.ReaderAt) io.ReaderAt { return padded{s, content} }

type padded struct {
	Source
	content io.ReaderAt
}

func (r padded) ReadAt(p []byte, offset int64) (int, error) {
	have := int(max(0, min(int64(len(p)), r.label.Size-offset)))
	if have > 0 {
		n, err := r.content.ReadAt(p[:have], offset)
		if n < have {
			return 0, cutShort(err)
		}
	}
	clear(p[have:])
	r.xorKeyStream(p, offset)
	return len(p), nil
}

// Describe codes an archive once to find its roots, and returns its descriptor
// unsigned. content should check itself, as archive.Checked does, so that damage from
// the gateway's own disk is never signed and spread.
func (s Source) Describe(content io.Reader, owner identity.Warrant, group GroupID, k, n int) (Descriptor, error) {
	layout := erasure.For(s.label.Size, k, n)
	trees := make([]Tree, n)
	sinks := make([]io.Writer, n)
	for slot := range trees {
		sinks[slot] = &trees[slot]
	}
	input := io.NewSectionReader(s.Padded(sequential{content}), 0, layout.PaddedSize())
	if err := layout.Encode(input, sinks); err != nil {
		return Descriptor{}, err
	}
	d := Descriptor{Owner: owner, Group: group, Archive: s.id, Label: s.label.Seal(s.key, s.id), Layout: layout}
	for slot := range trees {
		d.Roots = append(d.Roots, trees[slot].Root())
	}
	return d, nil
}

// sequential is a ReaderAt for a caller that reads in order.
type sequential struct{ r io.Reader }

func (s sequential) ReadAt(p []byte, _ int64) (int, error) { return io.ReadFull(s.r, p) }

// Decode writes the archive's content, given the content of at least k blocks.
func (s Source) Decode(layout erasure.Layout, blocks []io.Reader, content io.Writer) error {
	return layout.Decode(blocks, &unpadder{Source: s, content: content})
}

type unpadder struct {
	Source
	content io.Writer
	offset  int64
	scratch []byte
}

func (u *unpadder) Write(p []byte) (int, error) {
	u.scratch = append(u.scratch[:0], p[:max(0, min(int64(len(p)), u.label.Size-u.offset))]...)
	u.xorKeyStream(u.scratch, u.offset)
	u.offset += int64(len(p))
	_, err := u.content.Write(u.scratch)
	return len(p), err
}
