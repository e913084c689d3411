package pack

import (
	"encoding/binary"
	"io"
	"math"

	"github.com/porch-backup/porch/internal/archive"
)

// Blob names some bytes and says how many they are.
type Blob struct {
	ID   ID
	Size uint32
}

// IsHole reports whether b stands for zeros that a sparse file never stored.
func (b Blob) IsHole() bool { return b.ID == ID{} }

// Span is the place of a frame in its pack.
type Span struct {
	Offset uint32
	Sealed uint32 // bytes in the pack
	Plain  uint32 // bytes once opened
}

// Frame is one or more blobs, compressed and encrypted together.
type Frame struct {
	Span
	Blobs []Blob
}

// Table says what a pack holds. It closes the pack, and is repeated in an
// index so that the pack need not be gathered to learn it.
type Table struct {
	Frames  []Frame // without gaps, from the end of the header
	Patches []Patch
}

// Upper bounds of a table's parts, for keeping a pack within its size.
const (
	TableCost = 2*binary.MaxVarintLen32 + Overhead + trailerSize
	FrameCost = 2 * binary.MaxVarintLen32
	BlobCost  = len(ID{}) + 4

	trailerSize = 4
)

// Lower bounds of a table's parts, by which a false count is found before
// anything is allocated for it.
const (
	minBlob  = len(ID{}) + 1
	minFrame = 2 + minBlob
	minPatch = len(ID{}) + 2 + minBlob + minExtent

	minExtent = 3
)

// Append encodes the table.
func (t Table) Append(dst []byte) []byte {
	dst = AppendNumbers(dst, len(t.Frames))
	for _, f := range t.Frames {
		dst = AppendBlobs(AppendNumbers(dst, f.Sealed), f.Blobs)
	}
	dst = AppendNumbers(dst, len(t.Patches))
	for _, p := range t.Patches {
		dst = p.Append(dst)
	}
	return dst
}

// AppendBlobs encodes a list of blobs.
func AppendBlobs(dst []byte, blobs []Blob) []byte {
	dst = AppendNumbers(dst, len(blobs))
	for _, b := range blobs {
		dst = AppendNumbers(append(dst, b.ID[:]...), b.Size)
	}
	return dst
}

// Blobs reverses AppendBlobs, for blobs of up to maxSize bytes.
func (s *Scanner) Blobs(maxSize uint32) []Blob {
	n := s.Count(minBlob)
	if n == 0 {
		return nil
	}
	blobs := make([]Blob, n)
	for i := range blobs {
		blobs[i] = Blob{s.ID(), s.UpTo(maxSize)}
		s.Require(blobs[i].Size > 0)
	}
	return blobs
}

// ParseTable reverses Table.Append.
func ParseTable(data []byte) (Table, error) {
	s := Scan(data)
	t := Table{Frames: make([]Frame, s.Count(minFrame))}
	offset := uint32(HeaderSize)
	for i := range t.Frames {
		f := &t.Frames[i]
		f.Offset = offset
		f.Sealed = s.UpTo(MaxFrame + Overhead)
		f.Blobs = s.Blobs(MaxFrame)
		for _, b := range f.Blobs {
			f.Plain += b.Size
			s.Require(f.Plain <= MaxFrame)
		}
		offset += f.Sealed
		s.Require(f.Sealed > Overhead && f.Sealed-Overhead <= f.Plain && offset <= math.MaxInt32)
	}
	for range s.Count(minPatch) {
		t.Patches = append(t.Patches, s.Patch())
	}
	return t, s.Err()
}

// Finish closes a pack with its encoded table.
func (c Cipher) Finish(content, table []byte) []byte {
	offset := uint32(len(content))
	return binary.BigEndian.AppendUint32(c.Seal(content, offset, table), offset)
}

// ReadTable returns the encoded table from the end of a pack.
func (c Cipher) ReadTable(r io.ReaderAt, size int64) ([]byte, error) {
	var trailer [trailerSize]byte
	end := size - trailerSize
	if end < HeaderSize || end > math.MaxInt32 {
		return nil, ErrDamaged
	}
	if _, err := r.ReadAt(trailer[:], end); err != nil {
		return nil, err
	}
	offset := binary.BigEndian.Uint32(trailer[:]) // not authenticated, so check its bounds
	if int64(offset) >= end || end-int64(offset) > MaxFrame+Overhead {
		return nil, ErrDamaged
	}
	sealed := make([]byte, end-int64(offset))
	if _, err := r.ReadAt(sealed, int64(offset)); err != nil {
		return nil, err
	}
	return c.Open(sealed[:0], offset, sealed)
}

// Record is one item of an index: the table of a pack, or a mark that
// nothing new may rely on that pack.
type Record struct {
	Pack    archive.Name
	Retired bool
	Table   []byte // encoded; empty if Retired
}

// Append encodes the record. An index is records end to end.
func (r Record) Append(dst []byte) []byte {
	return AppendBytes(append(append(dst, byte(r.Pack.Kind)), r.Pack.Hash[:]...), r.Table)
}

// ParseRecords reads an index.
func ParseRecords(data []byte) ([]Record, error) {
	var records []Record
	s := Scan(data)
	for s.More() {
		r := Record{Pack: archive.Name{Kind: archive.Kind(s.UpTo(math.MaxInt8)), Hash: archive.Hash(s.ID())}, Table: s.Bytes()}
		r.Retired = len(r.Table) == 0
		s.Require(r.Pack.Kind == archive.Data || r.Pack.Kind == archive.Trees)
		records = append(records, r)
	}
	return records, s.Err()
}
