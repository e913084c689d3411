//go:build !(arm || mips || mipsle) || purego

package routersha

// blocks takes in whole blocks.
func blocks(state *[8]uint32, p []byte) { compress(state, p) }
