package pack

import (
	"math"
	"slices"

	"github.com/klauspost/compress/zstd"
)

// MaxFrame bounds the plain content of a frame, and so the size of a blob.
const MaxFrame = 8 << 20

// Codec is the scratch space that one goroutine needs to compress and open
// frames. What it returns is valid until the same method is called again. The
// zero value is ready.
type Codec struct {
	encoder                    *zstd.Encoder
	decoder                    *zstd.Decoder
	compressed, opened, output []byte
}

// Compress returns the payload for a frame: plain itself, unless zstd makes it
// shorter.
func (c *Codec) Compress(plain []byte) []byte {
	if looksRandom(plain) {
		return plain
	}
	if c.encoder == nil {
		c.encoder = must(zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderConcurrency(1),
			zstd.WithEncoderCRC(false), zstd.WithWindowSize(1<<20), zstd.WithLowerEncoderMem(true), zstd.WithAllLitEntropyCompression(true)))
	}
	c.compressed = c.encoder.EncodeAll(plain, c.compressed[:0])
	if len(c.compressed) >= len(plain) {
		return plain
	}
	return c.compressed
}

// Open decrypts and decompresses a frame, given its sealed bytes.
func (c *Codec) Open(cipher Cipher, f Span, sealed []byte) ([]byte, error) {
	payload, err := cipher.Open(slices.Grow(c.opened[:0], len(sealed)), f.Offset, sealed)
	if err != nil {
		return nil, err
	}
	c.opened = payload
	if len(payload) == int(f.Plain) {
		return payload, nil
	}
	if c.decoder == nil {
		c.decoder = must(zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxMemory(MaxFrame)))
	}
	const slack = 64 // lets the decoder copy in whole words
	c.output, err = c.decoder.DecodeAll(payload, slices.Grow(c.output[:0], int(f.Plain)+slack))
	if err != nil || len(c.output) != int(f.Plain) {
		return nil, ErrDamaged
	}
	return c.output, nil
}

// looksRandom reports whether samples from all over data have the even spread
// of bytes that photos, video and encrypted files have. It reads 3% of data,
// and one uneven stretch is enough to try compression.
func looksRandom(data []byte) bool {
	const (
		sample  = 1 << 10
		stride  = 32 << 10
		minBits = 7.7 // of collision entropy, out of 8
	)
	if len(data) < stride {
		return false
	}
	for at := 0; at+sample <= len(data); at += stride {
		var counts [256]uint16
		for _, b := range data[at : at+sample] {
			counts[b]++
		}
		var squares int
		for _, n := range counts {
			squares += int(n) * (int(n) - 1)
		}
		if -math.Log2(float64(squares)/(sample*(sample-1))) < minBits {
			return false
		}
	}
	return true
}
