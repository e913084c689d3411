package archive

import (
	"errors"
	"hash"
	"hash/crc32"
	"io"

	"github.com/porch-backup/porch/internal/routersha"
)

// Sum is the one pass over an archive as it arrives. Beside the hash that names
// the archive it takes a CRC-32, by which the gateway finds rot later: on a
// router, where SHA-256 has no assembly, that is several times cheaper.
type Sum struct {
	sha hash.Hash
	crc uint32
}

// NewSum starts a pass.
func NewSum() *Sum { return &Sum{sha: routersha.New()} }

func (s *Sum) Write(p []byte) (int, error) {
	s.crc = crc32.Update(s.crc, crc32.IEEETable, p)
	return s.sha.Write(p)
}

// Hash returns the SHA-256 so far.
func (s *Sum) Hash() Hash { return Hash(s.sha.Sum(nil)) }

// CRC returns the CRC-32 so far.
func (s *Sum) CRC() uint32 { return s.crc }

// ErrWrongContent means that an archive is not what it was when it was named.
var ErrWrongContent = errors.New("the archive does not match its hash")

// Checked reads size bytes, but fails with ErrWrongContent in place of the last
// of them unless they have that CRC.
func Checked(r io.Reader, size int64, crc uint32) io.Reader {
	return &checked{r: r, left: size, want: crc}
}

type checked struct {
	r         io.Reader
	left      int64
	crc, want uint32
}

func (c *checked) Read(p []byte) (int, error) {
	if c.left == 0 {
		return 0, io.EOF
	}
	n, err := c.r.Read(p[:min(int64(len(p)), c.left)])
	c.left -= int64(n)
	c.crc = crc32.Update(c.crc, crc32.IEEETable, p[:n])
	damaged := c.left == 0 && c.crc != c.want
	truncated := c.left > 0 && errors.Is(err, io.EOF)
	if damaged || truncated {
		return 0, ErrWrongContent
	}
	return n, err
}
