package pack

import "slices"

// Patch describes a blob as byte ranges of other blobs. Those must be stored whole,
// so patches never form a chain.
type Patch struct {
	ID      ID
	Sources []Blob
	Extents []Extent
}

// Extent is a range of one of a patch's sources.
type Extent struct{ Source, Offset, Size uint32 }

// Add extends the patch by a range of source.
func (p *Patch) Add(source Blob, offset, size uint32) {
	i := slices.Index(p.Sources, source)
	if i < 0 {
		i = len(p.Sources)
		p.Sources = append(p.Sources, source)
	}
	if n := len(p.Extents); n > 0 {
		if last := &p.Extents[n-1]; int(last.Source) == i && last.Offset+last.Size == offset {
			last.Size += size
			return
		}
	}
	p.Extents = append(p.Extents, Extent{uint32(i), offset, size})
}

// Size returns the size of the blob that the patch describes.
func (p Patch) Size() (size uint32) {
	for _, e := range p.Extents {
		size += e.Size
	}
	return size
}

// Append encodes the patch.
func (p Patch) Append(dst []byte) []byte {
	dst = AppendNumbers(AppendBlobs(append(dst, p.ID[:]...), p.Sources), len(p.Extents))
	for _, e := range p.Extents {
		dst = AppendNumbers(dst, e.Source, e.Offset, e.Size)
	}
	return dst
}

// Patch reverses Patch.Append.
func (s *Scanner) Patch() Patch {
	p := Patch{ID: s.ID(), Sources: s.Blobs(MaxFrame)}
	p.Extents = make([]Extent, s.Count(minExtent))
	var total uint32
	for i := range p.Extents {
		e := Extent{s.UpTo(MaxFrame), s.UpTo(MaxFrame), s.UpTo(MaxFrame)}
		total += e.Size
		s.Require(e.Size > 0 && total <= MaxFrame && int(e.Source) < len(p.Sources) && e.Offset+e.Size <= p.Sources[e.Source].Size)
		p.Extents[i] = e
	}
	s.Require(total > 0)
	return p
}
