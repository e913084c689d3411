package model

import (
	"slices"
)

// setsPerHome bounds the scatter width of a large circle at 2(n−1): a lost
// home's repairs draw on two sets' uplinks, and few combinations are fatal.
const setsPerHome = 2

// Copysets returns sets of size nodes each, drawn from nodes 0 to nodes−1, in
// which a node meets at most scatter others. If the scatter spans all nodes and
// a cyclic balanced design is known, every pair shares equally many sets.
// Otherwise the design is partially balanced: each node is in up to
// scatter/(size−1) sets and no pair shares two. Nodes beyond the last multiple
// of size are then left out.
func Copysets(nodes, size, scatter int) [][]int {
	if size < 1 || nodes < size {
		return nil
	}
	var sets [][]int
	if base := differenceSet(nodes, size); base != nil && scatter >= nodes-1 {
		for shift := range nodes {
			set := make([]int, size)
			for j, d := range base {
				set[j] = (d + shift) % nodes
			}
			sets = append(sets, set)
		}
		return sets
	}
	rows := nodes / size
	for slope := range slopes(rows, size, scatter/max(size-1, 1)) {
		for row := range rows {
			sets = append(sets, line(rows, size, row, slope))
		}
	}
	return sets
}

// line is one set of the partially balanced design. The nodes fill a table of
// so many rows, size to a row; a line takes one node from each column, going up
// by slope rows at each step. Slope 0 is a row.
func line(rows, size, row, slope int) []int {
	set := make([]int, size)
	for column := range set {
		set[column] = ((row-slope*column)%rows+rows)%rows*size + column
	}
	return set
}

// slopes is how many of the slopes 0, 1, … can be used, up to want, before two
// lines meet twice.
func slopes(rows, size, want int) int {
	for slope := 1; slope < want; slope++ {
		for apart := 1; apart < size; apart++ {
			if slope*apart%rows == 0 {
				return slope
			}
		}
	}
	return max(want, 1)
}

// singerSets are difference sets, by modulus, that the squares do not give.
var singerSets = map[int][]int{
	13: {0, 1, 3, 9},
	15: {0, 1, 2, 4, 5, 8, 10},
	21: {0, 1, 4, 14, 16},
	31: {0, 1, 3, 8, 12, 18},
}

// differenceSet returns size residues whose shifts modulo v form a balanced
// design, or nil if none is known. It never holds 0, so that shifting it by an
// owner's position leaves the owner out.
func differenceSet(v, size int) []int {
	if size < 1 || size >= v || size*(size-1)%(v-1) != 0 {
		return nil
	}
	known := [][]int{{0}, singerSets[v]}
	if v%4 == 3 && isPrime(v) {
		var squares []int
		for x := 1; x <= v/2; x++ {
			squares = append(squares, int(int64(x)*int64(x)%int64(v)))
		}
		known = append(known, squares)
	}
	for _, set := range known {
		rest := slices.DeleteFunc(indexes(v), func(x int) bool { return slices.Contains(set, x) })
		if len(rest) == size {
			set, rest = rest, set
		}
		if len(set) == size {
			shifted := make([]int, size)
			for i, x := range set {
				shifted[i] = (x - rest[0] + v) % v
			}
			return shifted
		}
	}
	return nil
}

func isPrime(n int) bool {
	for d := 2; d <= n/d; d++ {
		if n%d == 0 {
			return false
		}
	}
	return n > 1
}

// copyset returns the homes that the design gives an owner for n slots, some of
// which may have left, and the serial round which to look for others.
func (c *Circle) copyset(owner HomeID, n int) (set []HomeID, anchor HomeID) {
	if v := len(c.members); v <= setsPerHome*n+1 {
		// The scatter bound spans the circle, so even load is all that is left to
		// gain: every owner shifts the same pattern round the ring of members.
		pattern := differenceSet(v, n)
		if pattern == nil {
			pattern = indexes(min(n+1, max(v, 1)))[1:]
		}
		at := position(c.members, owner)
		for _, d := range pattern {
			set = append(set, c.members[(at+d)%v].ID)
		}
		return set, owner
	}
	// An owner uses a line that starts in the row before its own, so the line was
	// complete when the owner joined and stays the same as others come and go.
	rows, at := int(c.highest/HomeID(n)), int(owner-1)
	slope := at % n % slopes(rows, n, setsPerHome)
	for _, node := range line(rows, n, at/n-1, slope) {
		set = append(set, HomeID(node+1))
	}
	// Stand-ins come from the row before the set's middle, away from its owners,
	// who could not stand in for themselves; each slope has its own part of it.
	middle := int(set[n/2]-1) / n
	return set, HomeID((middle+rows-1)%rows*n + (2*slope+1)*n/(2*setsPerHome) + 1)
}
