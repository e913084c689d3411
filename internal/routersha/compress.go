package routersha

import (
	"crypto/sha256"
	"encoding/binary"
)

// The names are those of FIPS 180-4, section 6.2.

var constants = [8][8]uint32{
	{0x428a2f98, 0x71374491, 0xb5c0fbcf, 0xe9b5dba5, 0x3956c25b, 0x59f111f1, 0x923f82a4, 0xab1c5ed5},
	{0xd807aa98, 0x12835b01, 0x243185be, 0x550c7dc3, 0x72be5d74, 0x80deb1fe, 0x9bdc06a7, 0xc19bf174},
	{0xe49b69c1, 0xefbe4786, 0x0fc19dc6, 0x240ca1cc, 0x2de92c6f, 0x4a7484aa, 0x5cb0a9dc, 0x76f988da},
	{0x983e5152, 0xa831c66d, 0xb00327c8, 0xbf597fc7, 0xc6e00bf3, 0xd5a79147, 0x06ca6351, 0x14292967},
	{0x27b70a85, 0x2e1b2138, 0x4d2c6dfc, 0x53380d13, 0x650a7354, 0x766a0abb, 0x81c2c92e, 0x92722c85},
	{0xa2bfe8a1, 0xa81a664b, 0xc24b8b70, 0xc76c51a3, 0xd192e819, 0xd6990624, 0xf40e3585, 0x106aa070},
	{0x19a4c116, 0x1e376c08, 0x2748774c, 0x34b0bcb5, 0x391c0cb3, 0x4ed8aa4a, 0x5b9cca4f, 0x682e6ff3},
	{0x748f82ee, 0x78a5636f, 0x84c87814, 0x8cc70208, 0x90befffa, 0xa4506ceb, 0xbef9a3f7, 0xc67178f2},
}

// compress takes in whole blocks. It is what the assembly must agree with.
func compress(state *[8]uint32, p []byte) {
	var schedule [64]uint32
	for ; len(p) >= sha256.BlockSize; p = p[sha256.BlockSize:] {
		expand(&schedule, (*[sha256.BlockSize]byte)(p))
		rounds(state, &schedule)
	}
}

func expand(schedule *[64]uint32, block *[sha256.BlockSize]byte) {
	for i := range 16 {
		schedule[i] = binary.BigEndian.Uint32(block[4*i:])
	}
	for i := 0; i < 48; i += 4 {
		w := (*[20]uint32)(schedule[i:])
		w[16] = w[0] + sigma0(w[1]) + w[9] + sigma1(w[14])
		w[17] = w[1] + sigma0(w[2]) + w[10] + sigma1(w[15])
		w[18] = w[2] + sigma0(w[3]) + w[11] + sigma1(w[16])
		w[19] = w[3] + sigma0(w[4]) + w[12] + sigma1(w[17])
	}
}

// rounds runs eight at a time, after which the variables are back in their
// roles, so that none has to be moved.
func rounds(state *[8]uint32, schedule *[64]uint32) {
	a, b, c, d, e, f, g, h := state[0], state[1], state[2], state[3], state[4], state[5], state[6], state[7]
	for i := range constants {
		k, w := &constants[i], (*[8]uint32)(schedule[8*i:])
		h += k[0] + w[0] + mixE(e, f, g)
		d += h
		h += mixA(a, b, c)
		g += k[1] + w[1] + mixE(d, e, f)
		c += g
		g += mixA(h, a, b)
		f += k[2] + w[2] + mixE(c, d, e)
		b += f
		f += mixA(g, h, a)
		e += k[3] + w[3] + mixE(b, c, d)
		a += e
		e += mixA(f, g, h)
		d += k[4] + w[4] + mixE(a, b, c)
		h += d
		d += mixA(e, f, g)
		c += k[5] + w[5] + mixE(h, a, b)
		g += c
		c += mixA(d, e, f)
		b += k[6] + w[6] + mixE(g, h, a)
		f += b
		b += mixA(c, d, e)
		a += k[7] + w[7] + mixE(f, g, h)
		e += a
		a += mixA(b, c, d)
	}
	*state = [8]uint32{state[0] + a, state[1] + b, state[2] + c, state[3] + d, state[4] + e, state[5] + f, state[6] + g, state[7] + h}
}

// The rotations are spelt out because on MIPS, bits.RotateLeft32 would make these
// too costly to inline.
func sigma0(x uint32) uint32 { return (x>>7 | x<<25) ^ (x>>18 | x<<14) ^ x>>3 }
func sigma1(x uint32) uint32 { return (x>>17 | x<<15) ^ (x>>19 | x<<13) ^ x>>10 }

// mixE is Σ1 plus Ch.
func mixE(e, f, g uint32) uint32 {
	return ((e>>6 | e<<26) ^ (e>>11 | e<<21) ^ (e>>25 | e<<7)) + (g ^ e&(f^g))
}

// mixA is Σ0 plus Maj.
func mixA(a, b, c uint32) uint32 {
	return ((a>>2 | a<<30) ^ (a>>13 | a<<19) ^ (a>>22 | a<<10)) + (b ^ (a^b)&(b^c))
}
