//go:build (arm || mips || mipsle) && !purego

package routersha

import (
	"crypto/sha256"
	"slices"
)

// mostAtOnce bounds the time for which the scheduler cannot interrupt the assembly.
const mostAtOnce = 16 << 10

// blocks takes in whole blocks.
func blocks(state *[8]uint32, p []byte) {
	for part := range slices.Chunk(p, mostAtOnce) {
		compressAssembly(state, &constants, &part[0], len(part)/sha256.BlockSize)
	}
}

// compressAssembly takes in count blocks, at least one, at any alignment.
//
//go:noescape
func compressAssembly(state *[8]uint32, k *[8][8]uint32, p *byte, count int)
