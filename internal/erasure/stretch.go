package erasure

// Stretch is the same range of every block. Any K such ranges decode by themselves,
// like the blocks of a smaller archive.
type Stretch struct {
	// Layout decodes the ranges, each of which has its BlockSize.
	Layout Layout
	// Offset is where the range begins in a block. It is a multiple of Granule.
	Offset int64
	// Skip is how many of the decoded bytes come before those that were asked for.
	Skip int64
}

// Cover returns the stretch that gives length bytes of the archive from offset. They must
// lie within PaddedSize, and length must be positive.
func (l Layout) Cover(offset, length int64) Stretch {
	first := l.locate(offset)
	last := l.locate(offset + length - 1)
	if first.stripe == last.stripe && first.slot == last.slot {
		// Bytes at the same column of each block are a code of their own.
		from := first.column / Granule * Granule
		width := (last.column/Granule+1)*Granule - from
		return Stretch{Layout: Layout{l.K, l.N, width}, Offset: first.stripe + from, Skip: first.slot*width + first.column - from}
	}
	size := last.stripe + int64(l.width(last.stripe)) - first.stripe
	return Stretch{Layout: Layout{l.K, l.N, size}, Offset: first.stripe, Skip: offset - first.stripe*int64(l.K)}
}

// StripeSize returns how much of the archive a full stripe holds.
func (l Layout) StripeSize() int64 { return stripeUnit * int64(l.K) }

// position is where a byte of the archive lies: in the block of slot, at stripe+column.
type position struct{ slot, stripe, column int64 }

func (l Layout) locate(offset int64) position {
	stripe := offset / l.StripeSize() * stripeUnit
	within := offset % l.StripeSize()
	width := int64(l.width(stripe))
	return position{slot: within / width, stripe: stripe, column: within % width}
}
