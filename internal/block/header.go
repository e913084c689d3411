package block

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/porch-backup/porch/internal/erasure"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
)

// Descriptor lets anyone check, audit and rebuild the blocks of one archive,
// without its owner and without a key.
type Descriptor struct {
	Owner     identity.Warrant
	Group     GroupID
	Archive   ArchiveID
	Label     SealedLabel
	Layout    erasure.Layout
	Roots     []Root // one for each slot
	Signature identity.Signature
}

type descriptorFields struct {
	K, N      uint8
	BlockSize uint32
	Group     GroupID
	Archive   ArchiveID
	Owner     identity.Warrant
	Label     SealedLabel
}

const forDescriptor identity.Purpose = "descriptor 1"

func (d Descriptor) appendSigned(to []byte) []byte {
	to, _ = binary.Append(to, binary.BigEndian, descriptorFields{
		uint8(d.Layout.K), uint8(d.Layout.N), uint32(d.Layout.BlockSize), d.Group, d.Archive, d.Owner, d.Label,
	})
	for _, root := range d.Roots {
		to = append(to, root[:]...)
	}
	return to
}

// Sign signs the descriptor as the gateway that its warrant names.
func (d *Descriptor) Sign(gateway identity.Signer) {
	d.Signature = gateway.Sign(forDescriptor, d.appendSigned(nil))
}

// SameBlocks reports whether two descriptors describe the same coded bytes.
// They may still differ, since a gateway can describe an archive twice.
func (d Descriptor) SameBlocks(other Descriptor) bool {
	return d.Layout == other.Layout && slices.Equal(d.Roots, other.Roots)
}

// Header begins every block, on a disk and on the wire. The content follows.
type Header struct {
	Slot uint8
	Descriptor
}

const (
	magic      = "PORCHBLK"
	version    = 1
	prefixSize = len(magic) + 2 // then the version and the length of the rest
)

// ErrBad marks a block that is not what its owner made.
var ErrBad = errors.New("bad block")

func badf(format string, args ...any) error {
	return fmt.Errorf("%w: %w", ErrBad, fmt.Errorf(format, args...))
}

// ID returns the name of the block.
func (h Header) ID() ID { return ID{Shelf{h.Group, h.Slot}, h.Archive} }

// Root returns the root that the block's content must have.
func (h Header) Root() Root { return h.Roots[h.Slot] }

// Segments returns the number of leaves in the block's tree.
func (h Header) Segments() int64 { return h.Layout.BlockSize / SegmentSize }

// Size returns the length of the header.
func (h Header) Size() int64 { return HeaderSize(h.Layout.N) }

// HeaderSize returns the length of a header for a code of n blocks.
func HeaderSize(n int) int64 { return int64(prefixSize + wire.FrameOverhead + bodySize(n)) }

// FileSize returns the length of a whole block, with its header.
func FileSize(l erasure.Layout) int64 { return HeaderSize(l.N) + l.BlockSize }

func bodySize(n int) int {
	return 1 + binary.Size(descriptorFields{}) + n*len(Root{}) + len(identity.Signature{})
}

// Bytes returns the header as it is stored.
func (h Header) Bytes() []byte {
	frame := wire.Frame(version, append(h.appendSigned([]byte{h.Slot}), h.Signature[:]...))
	return append(binary.BigEndian.AppendUint16([]byte(magic), uint16(len(frame))), frame...)
}

// ReadHeader reads a header and checks both its signatures. Whether the home
// that signed it is the right one is for the caller to say. A header that is
// wrong or cut short is ErrBad, and one of a later format wire.ErrNewer.
func ReadHeader(r io.Reader) (Header, error) {
	prefix := make([]byte, prefixSize)
	if _, err := io.ReadFull(r, prefix); err != nil {
		return Header{}, cutShort(err)
	}
	size := int(binary.BigEndian.Uint16(prefix[len(magic):]))
	if string(prefix[:len(magic)]) != magic {
		return Header{}, badf("it does not begin as a block does")
	}
	frame := make([]byte, size)
	if _, err := io.ReadFull(r, frame); err != nil {
		return Header{}, cutShort(err)
	}
	body, err := wire.Unframe(version, frame)
	if errors.Is(err, wire.ErrNewer) {
		return Header{}, fmt.Errorf("reading a block: %w", err)
	} else if err != nil {
		return Header{}, badf("its header is damaged")
	}
	return parseHeader(body)
}

func parseHeader(body []byte) (Header, error) {
	var f descriptorFields
	if len(body) < bodySize(0) {
		return Header{}, badf("its header is too short")
	}
	n, _ := binary.Decode(body[1:], binary.BigEndian, &f)
	h := Header{body[0], Descriptor{
		Owner: f.Owner, Group: f.Group, Archive: f.Archive, Label: f.Label,
		Layout: erasure.Layout{K: int(f.K), N: int(f.N), BlockSize: int64(f.BlockSize)},
	}}
	if err := h.Layout.Check(); err != nil {
		return Header{}, badf("%w", err)
	}
	if len(body) != bodySize(h.Layout.N) || h.Slot >= f.N {
		return Header{}, badf("its header does not fit its code")
	}
	signed := body[:len(body)-len(h.Signature)]
	for root := range slices.Chunk(signed[1+n:], len(Root{})) {
		h.Roots = append(h.Roots, Root(root))
	}
	h.Signature = identity.Signature(body[len(signed):])
	if !h.Owner.Valid() || !h.Owner.Gateway.Verify(forDescriptor, signed[1:], h.Signature) {
		return Header{}, badf("its descriptor is forged")
	}
	return h, nil
}

func cutShort(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return badf("it is cut short")
	}
	return err
}

// Verify reads a whole block, checks that it is id and intact, and returns its
// header. A block that is not is ErrBad.
func Verify(r io.Reader, id ID) (Header, error) {
	h, err := ReadHeader(r)
	if err != nil {
		return Header{}, err
	}
	if h.ID() != id {
		return Header{}, badf("it is block %s, not %s", h.ID(), id)
	}
	var tree Tree
	if _, err := io.CopyN(&tree, r, h.Layout.BlockSize); err != nil {
		return Header{}, cutShort(err)
	}
	return h, h.CheckContent(&tree)
}

// CheckContent returns ErrBad unless tree was fed exactly the block's content.
func (h Header) CheckContent(tree *Tree) error {
	if tree.filled != 0 || int64(tree.leaves) != h.Segments() || tree.Root() != h.Root() {
		return badf("its content does not match its descriptor")
	}
	return nil
}
