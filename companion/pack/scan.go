package pack

import (
	"encoding/binary"
	"math"
)

// Scanner reads the numbers and strings that tables and listings are made of.
// After the first fault every method returns zero, so a parser checks Err once.
type Scanner struct {
	rest []byte
	bad  bool
}

// Scan starts reading data.
func Scan(data []byte) *Scanner { return &Scanner{rest: data} }

// Require records a fault unless ok.
func (s *Scanner) Require(ok bool) {
	if !ok {
		s.rest, s.bad = nil, true
	}
}

// Err returns ErrDamaged after any fault.
func (s *Scanner) Err() error {
	if s.bad {
		return ErrDamaged
	}
	return nil
}

// More reports whether any bytes are left.
func (s *Scanner) More() bool { return len(s.rest) > 0 }

// Uint64 reads an unsigned varint.
func (s *Scanner) Uint64() uint64 {
	value, n := binary.Uvarint(s.rest)
	s.Require(n > 0)
	if s.bad {
		return 0
	}
	s.rest = s.rest[n:]
	return value
}

// Int64 reads a signed varint.
func (s *Scanner) Int64() int64 {
	zigzag := s.Uint64()
	return int64(zigzag>>1) ^ -int64(zigzag&1)
}

// UpTo reads an unsigned varint that may not exceed limit.
func (s *Scanner) UpTo(limit uint32) uint32 {
	value := s.Uint64()
	s.Require(value <= uint64(limit))
	if s.bad {
		return 0
	}
	return uint32(value)
}

// Count reads the length of a list whose items take at least itemSize bytes
// each, so that a false count cannot cause a large allocation.
func (s *Scanner) Count(itemSize int) int {
	n := int(s.UpTo(math.MaxInt32))
	s.Require(n <= len(s.rest)/itemSize)
	if s.bad {
		return 0
	}
	return n
}

// Bytes reads a string that AppendBytes wrote. The result shares the input.
func (s *Scanner) Bytes() []byte {
	n := s.Count(1)
	value := s.rest[:n:n]
	s.rest = s.rest[n:]
	return value
}

// ID reads 32 bytes.
func (s *Scanner) ID() (id ID) {
	s.Require(len(s.rest) >= len(id))
	s.rest = s.rest[copy(id[:], s.rest):]
	return id
}

// AppendNumbers appends unsigned varints.
func AppendNumbers[T ~int | ~uint32 | ~uint64](dst []byte, values ...T) []byte {
	for _, v := range values {
		dst = binary.AppendUvarint(dst, uint64(v))
	}
	return dst
}

// AppendBytes appends a string behind its length.
func AppendBytes[T ~string | ~[]byte](dst []byte, value T) []byte {
	return append(AppendNumbers(dst, len(value)), value...)
}
