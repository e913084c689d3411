package delta

import (
	"encoding/binary"
	"math/bits"
	"slices"

	"github.com/porch-backup/porch/companion/chunk"
	"github.com/porch-backup/porch/companion/pack"
)

// sketch is what the device remembers of a chunk whose bytes it no longer has.
type sketch struct {
	pack.Blob
	pieces []chunk.Piece
}

const pieceBytes = len(chunk.Fingerprint{}) + 2

func (s sketch) encode() []byte {
	data := append(make([]byte, 0, len(s.ID)+len(s.pieces)*pieceBytes), s.ID[:]...)
	for _, p := range s.pieces {
		data = binary.BigEndian.AppendUint16(append(data, p.Fingerprint[:]...), p.Size)
	}
	return data
}

// decodeSketch takes only what encode wrote, which the cache's cipher ensures.
func decodeSketch(data []byte) (s sketch) {
	data = data[copy(s.ID[:], data):]
	s.pieces = make([]chunk.Piece, 0, len(data)/pieceBytes)
	for raw := range slices.Chunk(data, pieceBytes) {
		p := chunk.Piece{Fingerprint: chunk.Fingerprint(raw), Size: binary.BigEndian.Uint16(raw[pieceBytes-2:])}
		s.pieces = append(s.pieces, p)
		s.Size += uint32(p.Size)
	}
	return s
}

// A chunk is found by its anchors: the few smallest among its fingerprints. A
// new chunk that has half of it holds one of them 15 times in 16.
const anchorCount = 4

func anchor(p chunk.Piece) uint32 { return binary.BigEndian.Uint32(p.Fingerprint[:]) }

func (s sketch) anchors() []uint32 {
	all := make([]uint32, len(s.pieces))
	for i, p := range s.pieces {
		all[i] = anchor(p)
	}
	slices.Sort(all)
	all = slices.Compact(all)
	return all[:min(len(all), anchorCount)]
}

// bloom is a Bloom filter over fingerprints. With one bit for each, in 8192,
// unrelated chunks share a few percent of their bits.
type bloom [128]uint64

func (f *bloom) add(pieces []chunk.Piece) {
	for _, p := range pieces {
		bit := int(binary.BigEndian.Uint16(p.Fingerprint[4:])) % (64 * len(f))
		f[bit/64] |= 1 << (bit % 64)
	}
}

// similar reports whether the bases, together, share over 70% of the set bits
// of s. Together, because an edit can move a cut so that a chunk straddles two.
func (s sketch) similar(bases []sketch) bool {
	var own, theirs bloom
	own.add(s.pieces)
	for _, base := range bases {
		theirs.add(base.pieces)
	}
	var set, shared int
	for i := range own {
		set += bits.OnesCount64(own[i])
		shared += bits.OnesCount64(own[i] & theirs[i])
	}
	return shared*10 > set*7
}
