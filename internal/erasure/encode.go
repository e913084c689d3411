package erasure

import (
	"io"
)

// Encode reads PaddedSize bytes and writes all N blocks.
func (l Layout) Encode(padded io.Reader, blocks []io.Writer) error {
	s, err := l.newStripe(func(int) bool { return true })
	if err != nil {
		return err
	}
	for width := range l.widths() {
		for slot := range l.N {
			shard := s.fill(slot, width)
			if slot < l.K {
				if _, err := io.ReadFull(padded, shard); err != nil {
					return err
				}
			}
		}
		if err := s.encode(); err != nil {
			return err
		}
		for slot, w := range blocks {
			if _, err := w.Write(s.shards[slot]); err != nil {
				return err
			}
		}
	}
	return nil
}

// Block returns one block of an archive, from offset on. It is computed as it
// is read, so parity needs no room on the disk.
func (l Layout) Block(padded io.ReaderAt, slot int, offset int64) io.Reader {
	return &blockReader{layout: l, padded: padded, slot: slot, offset: offset}
}

type blockReader struct {
	layout Layout
	padded io.ReaderAt
	slot   int
	offset int64
	stripe *stripe // for parity only
	ready  []byte  // parity from offset to the end of its stripe
}

func (r *blockReader) Read(p []byte) (n int, err error) {
	l := r.layout
	if r.offset >= l.BlockSize {
		return 0, io.EOF
	}
	within := r.offset % stripeUnit
	start := r.offset - within
	width := l.width(start)
	if r.slot < l.K {
		p = p[:min(len(p), width-int(within))]
		if err := r.readShard(p, start, r.slot, within); err != nil {
			return 0, err
		}
		r.offset += int64(len(p))
		return len(p), nil
	}
	if len(r.ready) == 0 {
		parity, err := r.parity(start, width)
		if err != nil {
			return 0, err
		}
		r.ready = parity[within:]
	}
	n = copy(p, r.ready)
	r.ready = r.ready[n:]
	r.offset += int64(n)
	return n, nil
}

func (r *blockReader) readShard(p []byte, start int64, slot int, within int64) error {
	at := start*int64(r.layout.K) + int64(slot*r.layout.width(start)) + within
	_, err := io.ReadFull(io.NewSectionReader(r.padded, at, int64(len(p))), p)
	if err == io.EOF {
		return io.ErrUnexpectedEOF
	}
	return err
}

func (r *blockReader) parity(start int64, width int) (_ []byte, err error) {
	if r.stripe == nil {
		if r.stripe, err = r.layout.newStripe(func(slot int) bool { return slot == r.slot }); err != nil {
			return nil, err
		}
	}
	r.stripe.reset()
	for slot := range r.layout.K {
		if err := r.readShard(r.stripe.fill(slot, width), start, slot, 0); err != nil {
			return nil, err
		}
	}
	return r.stripe.derive(r.slot)
}
