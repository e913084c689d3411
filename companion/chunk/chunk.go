// Package chunk cuts a stream by its content, so that an edit changes only the
// cuts near it. One pass yields both sizes that a backup needs: pieces of about
// 4 KiB, by which deltas are found, and chunks of whole pieces, which are stored.
package chunk

import (
	"crypto/aes"
	"crypto/cipher"
	"encoding/binary"
	"io"
	"math/bits"

	"github.com/porch-backup/porch/companion/pack"
)

const (
	// MaxSize is the size of the largest chunk.
	MaxSize = 1 << 20

	minPiece  = 2 << 10
	maxPiece  = 16 << 10
	meanPiece = 4 << 10
	pieceMask = uint64(1<<11-1) << 53 // a cut follows minPiece after 2 KiB on average
	window    = 64                    // the bytes that a gear hash remembers
	readSize  = 256 << 10
)

// Fingerprint identifies a piece. It is GMAC passed through AES, which makes a
// keyed pseudorandom function, and it never leaves the device.
type Fingerprint [16]byte

// Piece is a part of a chunk.
type Piece struct {
	Fingerprint Fingerprint
	Size        uint16
}

// Rules decide the cuts. They depend on the vault's key, so that the sizes of
// chunks do not betray a known file.
type Rules struct {
	gear     [256]uint64
	mac      cipher.AEAD
	finish   cipher.Block
	min, max int
	mask     uint16 // a chunk ends with a piece whose fingerprint has these bits clear
}

// NewRules returns rules for chunks of at most limit bytes, and about five
// eighths of that on average.
func NewRules(key pack.Key, limit int) *Rules {
	limit = 1 << (bits.Len(uint(min(max(limit, 4*maxPiece), MaxSize))) - 1)
	r := &Rules{mac: key.GCM(nil, "piece mac"), min: limit / 8 * 3, max: limit, mask: uint16(limit/4/meanPiece - 1)}
	r.finish, _ = aes.NewCipher(key.Derive("piece finish", 32)) // fails only for a key of the wrong size
	table := key.Derive("gear", 8*len(r.gear))
	for i := range r.gear {
		r.gear[i] = binary.LittleEndian.Uint64(table[8*i:])
	}
	return r
}

// BufferSize is the capacity that Cutter.Next needs.
func (r *Rules) BufferSize() int { return r.max }

// pieceSize returns the length of the piece that data begins with.
func (r *Rules) pieceSize(data []byte) int {
	if len(data) <= minPiece {
		return len(data)
	}
	data = data[:min(len(data), maxPiece)]
	gear := &r.gear
	var hash uint64
	for _, b := range data[minPiece-window : minPiece] {
		hash = hash<<1 + gear[b]
	}
	at := minPiece
	// Both of two steps start from the same hash, so they run side by side.
	for rest := data[at:]; len(rest) >= 4; rest, at = rest[4:], at+4 {
		g0, g2 := gear[rest[0]], gear[rest[2]]
		h0, h1 := hash<<1+g0, hash<<2+(g0<<1+gear[rest[1]])
		h2 := h1<<1 + g2
		hash = h1<<2 + (g2<<1 + gear[rest[3]])
		switch {
		case h0&pieceMask == 0:
			return at + 1
		case h1&pieceMask == 0:
			return at + 2
		case h2&pieceMask == 0:
			return at + 3
		case hash&pieceMask == 0:
			return at + 4
		}
	}
	return len(data)
}

// Cutter cuts one stream at a time.
type Cutter struct {
	*Rules
	from  io.Reader
	ahead []byte // read, but part of the next chunk
	ended bool
	nonce [12]byte
	tag   Fingerprint
}

// Reset starts on a new stream.
func (c *Cutter) Reset(from io.Reader) {
	c.from = from
	c.ahead = c.ahead[:0]
	c.ended = false
}

// Next reads the next chunk into the capacity of buffer and appends its pieces
// to pieces. After the last chunk it returns io.EOF.
func (c *Cutter) Next(buffer []byte, pieces []Piece) ([]byte, []Piece, error) {
	buffer = append(buffer[:0:c.max], c.ahead...)
	at := 0
	for at+maxPiece <= c.max {
		if !c.ended && len(buffer)-at < maxPiece {
			n, err := c.from.Read(buffer[len(buffer):min(len(buffer)+readSize, c.max)])
			buffer = buffer[:len(buffer)+n]
			c.ended = err == io.EOF
			if err != nil && !c.ended {
				return nil, nil, err
			}
			continue
		}
		size := c.pieceSize(buffer[at:])
		if size == 0 {
			break
		}
		c.finish.Encrypt(c.tag[:], c.mac.Seal(c.tag[:0], c.nonce[:], nil, buffer[at:at+size]))
		pieces = append(pieces, Piece{c.tag, uint16(size)})
		at += size
		if at >= c.min && binary.LittleEndian.Uint16(c.tag[14:])&c.mask == 0 {
			break
		}
	}
	if at == 0 {
		return nil, nil, io.EOF
	}
	c.ahead = append(c.ahead[:0], buffer[at:]...)
	return buffer[:at], pieces, nil
}
