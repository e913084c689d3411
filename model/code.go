package model

import (
	"fmt"
	"strconv"
	"strings"
)

// MaxN is the most blocks that an archive can be coded into.
const MaxN = 64

// Code is an erasure code: any K of N blocks rebuild an archive. The zero Code
// means "auto" where a code is asked for, and "none" where one is reported.
type Code struct{ K, N int }

// ParseCode reads "3/5", "3 of 5" or "auto".
func ParseCode(text string) (Code, error) {
	s := strings.ToLower(strings.TrimSpace(text))
	if s == "auto" {
		return Code{}, nil
	}
	left, right, ok := strings.Cut(s, "/")
	if !ok {
		left, right, _ = strings.Cut(strings.Replace(s, "-of-", "of", 1), "of")
	}
	k, errK := strconv.Atoi(strings.TrimSpace(left))
	n, errN := strconv.Atoi(strings.TrimSpace(right))
	if errK != nil || errN != nil {
		return Code{}, fmt.Errorf("redundancy %q is not understood; write auto, or k/n such as 3/5", text)
	}
	c := Code{k, n}
	if err := c.Check(); err != nil {
		return Code{}, err
	}
	return c, nil
}

// Check reports why archives cannot be coded with c. The zero Code fails.
func (c Code) Check() error {
	switch {
	case c.K < 1:
		return fmt.Errorf("redundancy %d/%d needs a k of at least 1", c.K, c.N)
	case c.N < c.K:
		return fmt.Errorf("redundancy %d/%d needs more blocks than it makes; put the smaller number first", c.K, c.N)
	case c.N > MaxN:
		return fmt.Errorf("redundancy %d/%d has too many blocks; n is at most %d", c.K, c.N, MaxN)
	}
	return nil
}

// IsAuto reports whether c is the zero Code.
func (c Code) IsAuto() bool { return c == Code{} }

// Spare is the number of holders that can be lost.
func (c Code) Spare() int { return c.N - c.K }

// Cost is the bytes stored, and sent, for each byte of data.
func (c Code) Cost() float64 {
	if c.K == 0 {
		return 0
	}
	return float64(c.N) / float64(c.K)
}

// String returns the form that [ParseCode] reads.
func (c Code) String() string {
	if c.IsAuto() {
		return "auto"
	}
	return fmt.Sprintf("%d/%d", c.K, c.N)
}

// MarshalText writes c as "3/5" or "auto".
func (c Code) MarshalText() ([]byte, error) { return []byte(c.String()), nil }

// UnmarshalText reads what [ParseCode] reads.
func (c *Code) UnmarshalText(text []byte) error {
	parsed, err := ParseCode(string(text))
	if err == nil {
		*c = parsed
	}
	return err
}

// MeetsFloor reports whether c has the spare blocks that "redundancy auto"
// keeps however available the holders are: a quarter of n and at least two, or
// one when n is 2 or 3.
func (c Code) MeetsFloor() bool {
	if c.N <= 3 {
		return c.Spare() >= 1
	}
	return c.Spare() >= max(2, (c.N+3)/4)
}

// Reach is a code and what it achieves.
type Reach struct {
	Code Code
	// Availability is the chance that k blocks can be read at a given moment.
	Availability float64
	// MeetsTarget reports whether Availability exceeds the target.
	MeetsTarget bool
}
