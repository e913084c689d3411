package block

import (
	"crypto/sha256"
	"hash"
	"io"
	"math/bits"
	"slices"

	"github.com/porch-backup/porch/internal/erasure"
	"github.com/porch-backup/porch/internal/routersha"
)

// SegmentSize is the size of a leaf of a block's Merkle tree. The tree is that
// of RFC 6962.
const SegmentSize = erasure.Granule

// Root is the hash of a Merkle tree or of a subtree.
type Root [sha256.Size]byte

func hashChildren(left, right Root) Root {
	node := [1 + 2*sha256.Size]byte{1}
	copy(node[1:], left[:])
	copy(node[1+sha256.Size:], right[:])
	return sha256.Sum256(node[:])
}

// Tree computes the root of the whole segments written to it.
type Tree struct {
	leaf   hash.Hash
	filled int // bytes of the current segment
	leaves uint64
	peaks  []Root // roots of the complete subtrees so far, largest first
	sum    Root
}

var leafPrefix = []byte{0}

func (t *Tree) Write(p []byte) (int, error) {
	if t.leaf == nil {
		t.leaf = routersha.New()
	}
	for rest := p; len(rest) > 0; {
		if t.filled == 0 {
			t.leaf.Reset()
			t.leaf.Write(leafPrefix)
		}
		n := min(len(rest), SegmentSize-t.filled)
		t.leaf.Write(rest[:n])
		rest = rest[n:]
		t.filled = (t.filled + n) % SegmentSize
		if t.filled == 0 {
			t.push(Root(t.leaf.Sum(t.sum[:0])))
		}
	}
	return len(p), nil
}

func (t *Tree) push(node Root) {
	t.leaves++
	for range bits.TrailingZeros64(t.leaves) {
		last := len(t.peaks) - 1
		node = hashChildren(t.peaks[last], node)
		t.peaks = t.peaks[:last]
	}
	t.peaks = append(t.peaks, node)
}

// Root returns the root so far.
func (t *Tree) Root() (root Root) {
	for i, peak := range slices.Backward(t.peaks) {
		if i == len(t.peaks)-1 {
			root = peak
		} else {
			root = hashChildren(peak, root)
		}
	}
	return root
}

// Proof shows that a holder has one segment of a block.
type Proof struct {
	Segment []byte `cbor:"1,keyasint"`
	Path    []Root `cbor:"2,keyasint"` // siblings, from the leaf up
}

// split is the number of leaves in the left subtree of a tree of count > 1.
func split(count int64) int64 { return 1 << (bits.Len64(uint64(count-1)) - 1) }

// Prove reads a whole block of count segments and proves the one at index.
// Reading it all costs the holder no stored tree and doubles as a scrub.
func Prove(content io.Reader, count, index int64) (Proof, error) {
	if count == 1 {
		proof := Proof{Segment: make([]byte, SegmentSize)}
		_, err := io.ReadFull(content, proof.Segment)
		return proof, err
	}
	var (
		proof   Proof
		sibling Tree
		err     error
	)
	// The content is read in order, so the left subtree comes first either way.
	left := split(count)
	if index < left {
		proof, err = Prove(content, left, index)
		if err == nil {
			_, err = io.CopyN(&sibling, content, (count-left)*SegmentSize)
		}
	} else {
		_, err = io.CopyN(&sibling, content, left*SegmentSize)
		if err == nil {
			proof, err = Prove(content, count-left, index-left)
		}
	}
	proof.Path = append(proof.Path, sibling.Root())
	return proof, err
}

// Proves reports whether p shows segment index of the count under root.
func (p Proof) Proves(root Root, count, index int64) bool {
	got, ok := p.computeRoot(count, index)
	return ok && index >= 0 && index < count && got == root
}

// computeRoot returns the root that the proof leads to, and whether it has the right shape.
func (p Proof) computeRoot(count, index int64) (Root, bool) {
	if count <= 1 {
		var leaf Tree
		_, _ = leaf.Write(p.Segment)
		return leaf.Root(), len(p.Path) == 0 && len(p.Segment) == SegmentSize
	}
	if len(p.Path) == 0 {
		return Root{}, false
	}
	last := len(p.Path) - 1
	below := Proof{p.Segment, p.Path[:last]}
	sibling := p.Path[last]
	left := split(count)
	if index < left {
		node, ok := below.computeRoot(left, index)
		return hashChildren(node, sibling), ok
	}
	node, ok := below.computeRoot(count-left, index-left)
	return hashChildren(sibling, node), ok
}
