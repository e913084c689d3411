package pack

import (
	"math"

	"github.com/klauspost/compress/zstd"
)

// MaxFrame bounds the plain content of a frame, and so the size of a blob.
const MaxFrame = 8 << 20

// Codec is the scratch space that one goroutine needs to compress and open
// frames. What it returns is valid until its next call. The zero
// value is ready.
type Codec struct {
	encoder         *zstd.Encoder
	decoder         *zstd.Decoder
	payload, output []byte
}

// reserve returns an empty buffer for size bytes. It rounds up generously, since
// growing by steps would leave as much garbage as the codec uses.
func reserve(buffer []byte, size int) []byte {
	const step, slack = 1 << 20, 4 << 10 // zstd copies in whole words, and may expand
	if cap(buffer) >= size+slack {
		return buffer[:0]
	}
	return make([]byte, 0, (size+step-1)/step*step+slack)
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
	c.payload = c.encoder.EncodeAll(plain, reserve(c.payload, len(plain)))
	if len(c.payload) >= len(plain) {
		return plain
	}
	return c.payload
}

// Open decrypts and decompresses a frame, given its sealed bytes.
func (c *Codec) Open(cipher Cipher, f Span, sealed []byte) ([]byte, error) {
	payload, err := cipher.Open(reserve(c.payload, len(sealed)-Overhead), f.Offset, sealed)
	if err != nil {
		return nil, err
	}
	c.payload = payload
	if len(payload) == int(f.Plain) {
		return payload, nil
	}
	if c.decoder == nil {
		c.decoder = must(zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.WithDecoderLowmem(false), zstd.WithDecoderMaxMemory(MaxFrame)))
	}
	c.output, err = c.decoder.DecodeAll(payload, reserve(c.output, int(f.Plain)))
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
