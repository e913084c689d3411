package delta

import (
	"slices"

	"github.com/porch-backup/porch/companion/chunk"
	"github.com/porch-backup/porch/companion/pack"
)

// extent is a part of a blob that is stored whole.
type extent struct {
	source       pack.Blob
	offset, size uint32
}

// match says, for each piece of a chunk, where the vault already has it.
type match struct {
	pieces      []chunk.Piece
	found       [][]extent // nil for a piece that must be stored
	literalSize uint32     // of those pieces
}

func newMatch(k sketch) *match {
	return &match{pieces: k.pieces, found: make([][]extent, len(k.pieces)), literalSize: k.Size}
}

// use takes the missing pieces that base has. If base is itself a patch, layout
// leads on to its sources, which is why patches never chain.
func (m *match) use(base sketch, layout *pack.Patch) {
	offsets := make(map[chunk.Piece]uint32, len(base.pieces))
	var offset, gain uint32
	for _, p := range base.pieces {
		offsets[p] = offset
		offset += uint32(p.Size)
	}
	for i, p := range m.pieces {
		if _, ok := offsets[p]; ok && m.found[i] == nil {
			gain += uint32(p.Size)
		}
	}
	if gain < base.Size/32 {
		return // not worth having to keep and to read base
	}
	m.literalSize -= gain
	for i, p := range m.pieces {
		if offset, ok := offsets[p]; ok && m.found[i] == nil {
			m.found[i] = resolve(extent{base.Blob, offset, uint32(p.Size)}, layout)
		}
	}
}

func resolve(s extent, layout *pack.Patch) (extents []extent) {
	if layout == nil {
		return []extent{s}
	}
	for _, e := range layout.Extents {
		if s.offset >= e.Size {
			s.offset -= e.Size
			continue
		}
		size := min(s.size, e.Size-s.offset)
		extents = append(extents, extent{layout.Sources[e.Source], e.Offset + s.offset, size})
		s.offset = 0
		s.size -= size
		if s.size == 0 {
			break
		}
	}
	return extents
}

func (m *match) sources() (sources []pack.Blob) {
	for _, extents := range m.found {
		for _, s := range extents {
			if !slices.Contains(sources, s.source) {
				sources = append(sources, s.source)
			}
		}
	}
	return sources
}

// gatherLiteral moves the pieces that were not found to the front of content.
func (m *match) gatherLiteral(content []byte) []byte {
	literal := content[:0]
	for i, p := range m.pieces {
		if m.found[i] == nil {
			literal = append(literal, content[:p.Size]...)
		}
		content = content[p.Size:]
	}
	return literal
}

func (m *match) patch(id pack.ID, literal pack.Blob) pack.Patch {
	patch := pack.Patch{ID: id}
	var offset uint32
	for i, p := range m.pieces {
		for _, s := range m.found[i] {
			patch.Add(s.source, s.offset, s.size)
		}
		if m.found[i] == nil {
			patch.Add(literal, offset, uint32(p.Size))
			offset += uint32(p.Size)
		}
	}
	return patch
}
