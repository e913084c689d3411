// Package erasure codes an archive into n blocks of which any k rebuild it. It
// works a stripe at a time, so memory does not depend on the archive's size.
package erasure

import (
	"fmt"
	"iter"
	"math/bits"

	"github.com/klauspost/reedsolomon"
)

const (
	// MaxBlocks bounds n, so that a set of slots fits one word.
	MaxBlocks = 64
	// MaxBlockSize bounds what a descriptor can make a holder reserve.
	MaxBlockSize = 1 << 30
	// Granule divides the size of every block.
	Granule = 4 << 10
	// stripeUnit is how much of each block one stripe holds.
	stripeUnit = 16 << 10
)

// Layout is the shape of one coded archive. The first K blocks are the archive
// itself, dealt out a unit at a time.
type Layout struct {
	K, N      int
	BlockSize int64
}

// For returns the layout of an archive of size bytes. Blocks are rounded up by
// less than 1%, or to a granule, which also hides the exact size from holders.
func For(size int64, k, n int) Layout {
	need := max(1, (size+int64(k)-1)/int64(k))
	step := max(Granule, int64(1)<<bits.Len64(uint64(need))>>8)
	return Layout{K: k, N: n, BlockSize: (need + step - 1) / step * step}
}

// Check says why the layout is impossible, if it is.
func (l Layout) Check() error {
	if l.K < 1 || l.N < l.K || l.N > MaxBlocks {
		return fmt.Errorf("%d of %d is not a possible code", l.K, l.N)
	}
	if l.BlockSize < Granule || l.BlockSize > MaxBlockSize || l.BlockSize%Granule != 0 {
		return fmt.Errorf("%d bytes is not a possible block size", l.BlockSize)
	}
	return nil
}

// PaddedSize is the length of the archive with its padding.
func (l Layout) PaddedSize() int64 { return l.BlockSize * int64(l.K) }

// width is the size of each block's part of the stripe at offset.
func (l Layout) width(offset int64) int { return int(min(stripeUnit, l.BlockSize-offset)) }

// widths yields the width of every stripe in turn.
func (l Layout) widths() iter.Seq[int] {
	return func(yield func(int) bool) {
		for offset := int64(0); offset < l.BlockSize; offset += stripeUnit {
			if !yield(l.width(offset)) {
				return
			}
		}
	}
}

// stripe is the memory and the coder for one stripe.
type stripe struct {
	k      int
	coder  reedsolomon.Encoder
	shards [][]byte // a shard of length 0 is absent
}

// newStripe gives memory to the slots that used says it needs.
func (l Layout) newStripe(used func(slot int) bool) (*stripe, error) {
	if err := l.Check(); err != nil {
		return nil, err
	}
	coder, err := reedsolomon.New(l.K, l.N-l.K, reedsolomon.WithCauchyMatrix(), reedsolomon.WithMaxGoroutines(1))
	if err != nil {
		return nil, fmt.Errorf("making a %d of %d coder: %w", l.K, l.N, err)
	}
	s := &stripe{k: l.K, coder: coder, shards: make([][]byte, l.N)}
	for slot := range s.shards {
		if slot < l.K || used(slot) {
			// The allocator aligns a block of this size, as the coder needs on MIPS.
			s.shards[slot] = make([]byte, 0, stripeUnit)
		}
	}
	return s, nil
}

// fill marks one shard as present and returns its memory.
func (s *stripe) fill(slot, width int) []byte {
	s.shards[slot] = s.shards[slot][:width]
	return s.shards[slot]
}

func (s *stripe) reset() {
	for slot := range s.shards {
		s.shards[slot] = s.shards[slot][:0]
	}
}

// encode computes every parity shard from the data shards.
func (s *stripe) encode() error {
	if hasSIMD && len(s.shards) > s.k {
		return s.coder.Encode(s.shards)
	}
	for slot := s.k; slot < len(s.shards); slot++ {
		plainParity(s.shards[slot], slot, s.shards[:s.k])
	}
	return nil
}

// derive computes one shard from the data shards, unless it is present.
func (s *stripe) derive(slot int) ([]byte, error) {
	if !hasSIMD && len(s.shards[slot]) == 0 {
		plainParity(s.fill(slot, len(s.shards[0])), slot, s.shards[:s.k])
		return s.shards[slot], nil
	}
	var required [MaxBlocks]bool
	required[slot] = true
	err := s.coder.ReconstructSome(s.shards, required[:len(s.shards)])
	return s.shards[slot], err
}
