package erasure

import (
	"fmt"
	"io"
)

// Decode writes the padded archive, given a reader for at least K of the N
// slots and nil for the others. It trusts the blocks.
func (l Layout) Decode(blocks []io.Reader, padded io.Writer) error {
	return l.eachStripe(blocks, 0, func(s *stripe) error {
		for _, shard := range s.shards[:l.K] {
			if _, err := padded.Write(shard); err != nil {
				return err
			}
		}
		return nil
	})
}

// Rebuild writes the block of one slot, given others as for Decode.
func (l Layout) Rebuild(blocks []io.Reader, slot int, block io.Writer) error {
	return l.eachStripe(blocks, slot, func(s *stripe) error {
		shard, err := s.derive(slot)
		if err == nil {
			_, err = block.Write(shard)
		}
		return err
	})
}

// eachStripe calls emit for each stripe once its data shards are whole.
func (l Layout) eachStripe(blocks []io.Reader, extra int, emit func(*stripe) error) error {
	if len(blocks) != l.N {
		return fmt.Errorf("%d blocks given for %d slots", len(blocks), l.N)
	}
	s, err := l.newStripe(func(slot int) bool { return slot == extra || blocks[slot] != nil })
	if err != nil {
		return err
	}
	for width := range l.widths() {
		s.reset()
		for slot, r := range blocks {
			if r == nil {
				continue
			}
			if _, err := io.ReadFull(r, s.fill(slot, width)); err != nil {
				return fmt.Errorf("reading block %d: %w", slot, err)
			}
		}
		if err := s.coder.ReconstructData(s.shards); err != nil {
			return err
		}
		if err := emit(s); err != nil {
			return err
		}
	}
	return nil
}
