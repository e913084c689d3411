package block

import (
	"io"
)

// Range is a part of a block's content, in whole segments.
type Range struct{ Offset, Length int64 }

// Within reports whether r is whole segments, at least one, of a block of that size.
func (r Range) Within(blockSize int64) bool {
	aligned := r.Offset%SegmentSize == 0 && r.Length%SegmentSize == 0
	return aligned && r.Offset >= 0 && r.Length > 0 && r.Length <= blockSize-r.Offset
}

func (r Range) end() int64 { return r.Offset + r.Length }

// children returns the two subtrees of a subtree of more than one segment.
func (r Range) children() (left, right Range) {
	size := split(r.Length/SegmentSize) * SegmentSize
	return Range{r.Offset, size}, Range{r.Offset + size, r.Length - size}
}

func (r Range) contains(other Range) bool { return r.Offset <= other.Offset && other.end() <= r.end() }
func (r Range) overlaps(other Range) bool { return r.Offset < other.end() && other.Offset < r.end() }

// siblings returns the largest subtrees of node that lie outside r, from left to right.
// Their roots are the proof of r.
func (r Range) siblings(node Range) []Range {
	switch {
	case r.contains(node):
		return nil
	case !r.overlaps(node):
		return []Range{node}
	}
	left, right := node.children()
	return append(r.siblings(left), r.siblings(right)...)
}

// Outline is one level of a block's tree. With it, a holder proves a range without
// reading the whole block again.
type Outline struct {
	blockSize int64
	span      int64 // the content under each root but the last; a power of two
	roots     []Root
}

// maxOutline bounds the roots of an outline, and so its memory at 8 KiB.
const maxOutline = 256

// ReadOutline reads a block's whole content, and returns ErrBad unless it is intact.
func ReadOutline(h Header, content io.ReaderAt) (*Outline, error) {
	o := &Outline{blockSize: h.Layout.BlockSize, span: SegmentSize}
	for o.span*maxOutline < o.blockSize {
		o.span *= 2
	}
	scratch := make([]byte, min(o.span, 32<<10))
	for offset := int64(0); offset < o.blockSize; offset += o.span {
		root, err := hashRange(content, Range{offset, min(o.span, o.blockSize-offset)}, scratch)
		if err != nil {
			return nil, err
		}
		o.roots = append(o.roots, root)
	}
	if o.root(Range{0, o.blockSize}) != h.Root() {
		return nil, badf("its content does not match its descriptor")
	}
	return o, nil
}

func hashRange(content io.ReaderAt, r Range, scratch []byte) (Root, error) {
	var tree Tree
	n, err := io.CopyBuffer(&tree, io.NewSectionReader(content, r.Offset, r.Length), scratch)
	if err == nil && n < r.Length {
		err = badf("it is cut short")
	}
	return tree.Root(), err
}

// knows reports whether a subtree is at the outline's level or above it.
func (o *Outline) knows(node Range) bool {
	endsWhole := node.end()%o.span == 0 || node.end() == o.blockSize
	return node.Offset%o.span == 0 && endsWhole
}

// root returns the root of a subtree that the outline knows.
func (o *Outline) root(node Range) Root {
	if node.Length <= o.span {
		return o.roots[node.Offset/o.span]
	}
	left, right := node.children()
	return hashChildren(o.root(left), o.root(right))
}

// Prove returns the proof of a range, which must be within the block.
func (o *Outline) Prove(content io.ReaderAt, r Range) (proof []byte, err error) {
	scratch := make([]byte, min(o.span, 32<<10))
	for _, node := range r.siblings(Range{0, o.blockSize}) {
		var root Root
		if o.knows(node) {
			root = o.root(node)
		} else if root, err = hashRange(content, node, scratch); err != nil {
			return nil, err
		}
		proof = append(proof, root[:]...)
	}
	return proof, nil
}

// ReadRange reads the proof of a range, and then the range itself. It returns ErrBad unless
// they lead to the block's root. Unlike a file, a connection that ends early proves nothing
// against the block, so that is not ErrBad.
func (h Header) ReadRange(from io.Reader, r Range) ([]byte, error) {
	whole := Range{0, h.Layout.BlockSize}
	if !r.Within(whole.Length) {
		return nil, badf("it has only %d bytes", whole.Length)
	}
	proofSize := int64(len(r.siblings(whole)) * len(Root{}))
	answer := make([]byte, proofSize+r.Length)
	if _, err := io.ReadFull(from, answer); err != nil {
		return nil, err
	}
	v := rangeVerifier{wanted: r, proof: answer[:proofSize], content: answer[proofSize:]}
	if v.root(whole) != h.Root() {
		return nil, badf("its content does not match its descriptor")
	}
	return v.content, nil
}

type rangeVerifier struct {
	wanted         Range
	proof, content []byte
}

// root uses up the proof in the order of Range.siblings.
func (v *rangeVerifier) root(node Range) (root Root) {
	switch {
	case v.wanted.contains(node):
		var tree Tree
		_, _ = tree.Write(v.content[node.Offset-v.wanted.Offset:][:node.Length])
		return tree.Root()
	case !v.wanted.overlaps(node):
		v.proof = v.proof[copy(root[:], v.proof):]
		return root
	}
	left, right := node.children()
	leftRoot := v.root(left)
	return hashChildren(leftRoot, v.root(right))
}
