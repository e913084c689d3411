// Package routersha is SHA-256 for the bulk of a router's work. Where Go has no
// assembly for it, on 32-bit ARM and MIPS, this package has its own. Keys and
// signatures never come here.
package routersha

import (
	"crypto/sha256"
	"encoding/binary"
	"hash"
	"runtime"
)

// New returns a SHA-256, which is the standard library's wherever that is faster.
func New() hash.Hash {
	switch runtime.GOARCH {
	case "arm", "mips", "mipsle":
		return newDigest()
	}
	return sha256.New()
}

type digest struct {
	state   [8]uint32
	partial [sha256.BlockSize]byte
	length  uint64
}

func newDigest() *digest {
	d := new(digest)
	d.Reset()
	return d
}

func (*digest) Size() int      { return sha256.Size }
func (*digest) BlockSize() int { return sha256.BlockSize }

func (d *digest) Reset() {
	d.state = [8]uint32{0x6a09e667, 0xbb67ae85, 0x3c6ef372, 0xa54ff53a, 0x510e527f, 0x9b05688c, 0x1f83d9ab, 0x5be0cd19}
	d.length = 0
}

func (d *digest) Write(p []byte) (int, error) {
	size := len(p)
	held := int(d.length % sha256.BlockSize)
	d.length += uint64(size)
	if held > 0 {
		n := copy(d.partial[held:], p)
		p = p[n:]
		if held+n == sha256.BlockSize {
			blocks(&d.state, d.partial[:])
		}
	}
	whole := len(p) &^ (sha256.BlockSize - 1)
	blocks(&d.state, p[:whole])
	copy(d.partial[:], p[whole:])
	return size, nil
}

func (d *digest) Sum(to []byte) []byte {
	last := *d
	padding := [sha256.BlockSize + 8]byte{0x80}
	fill := sha256.BlockSize - (d.length+8)%sha256.BlockSize
	_, _ = last.Write(binary.BigEndian.AppendUint64(padding[:fill], d.length*8))
	for _, word := range last.state {
		to = binary.BigEndian.AppendUint32(to, word)
	}
	return to
}
