package erasure

import "runtime"

// hasSIMD reports whether the coder has vector code for this CPU. Without it the
// coder passes over the parity once for each data shard, and plainParity needs
// about half the instructions. Tests clear it to run that code everywhere.
var hasSIMD = runtime.GOARCH == "amd64" || runtime.GOARCH == "arm64"

// plainParity computes a parity shard from all the data shards.
func plainParity(parity []byte, slot int, data [][]byte) {
	clear(parity)
	source := 0
	for ; source+3 <= len(data); source += 3 {
		overA, overB, overC := quotients(slot^source), quotients(slot^(source+1)), quotients(slot^(source+2))
		addThree(parity, data[source], data[source+1], data[source+2], &overA, &overB, &overC)
	}
	for ; source < len(data); source++ {
		over := quotients(slot ^ source)
		for i, b := range data[source][:len(parity)] {
			parity[i] ^= over[b]
		}
	}
}

// quotients returns each byte divided by divisor, in GF(256) under x⁸+x⁴+x³+x²+1.
func quotients(divisor int) (over [256]byte) {
	// Doubling visits every element but zero.
	double := func(b byte) byte { return b<<1 ^ 0x1d*(b>>7) }
	product, factor := byte(divisor), byte(1)
	for range 255 {
		over[product] = factor
		product, factor = double(product), double(factor)
	}
	return over
}

// addThree takes as many shards as ARM has registers for.
//
//go:noinline
func addThree(sum, a, b, c []byte, overA, overB, overC *[256]byte) {
	a, b, c = a[:len(sum)], b[:len(sum)], c[:len(sum)]
	_, _, _ = overA[0], overB[0], overC[0] // checks for nil outside the loop
	for i := range sum {
		sum[i] ^= overA[a[i]] ^ overB[b[i]] ^ overC[c[i]]
	}
}
