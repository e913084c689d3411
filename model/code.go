package model

import (
	"fmt"
	"strconv"
	"strings"
)

const (
	// MaxN is the most blocks that an archive can be coded into.
	MaxN = 64
	// MaxAutoK is the largest k that [AutoCode] chooses.
	MaxAutoK = 16
	// DefaultTarget is the availability that "redundancy auto" aims for. It is
	// modest because a restore can wait for a computer to wake.
	DefaultTarget = 0.7

	// maxFallbackCost bounds n/k in a circle too small to meet the target.
	maxFallbackCost = 3
)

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

// AutoCode is "redundancy auto" for an owner with so many possible holders,
// each available with probability p. It takes the largest k, then the smallest
// n, that exceed the target and meet the floor. Failing that it takes the most
// available code that meets the floor at no more than three times the data. One
// holder gets one copy; none gives the zero Reach.
func AutoCode(holders int, p, target float64) Reach {
	if holders < 1 {
		return Reach{}
	}
	if holders == 1 {
		return Reach{Code{1, 1}, p, p > target}
	}
	var best, fallback Reach
	var online tally
	for n := 1; n <= min(holders, MaxN) && best.Code.K < MaxAutoK; n++ {
		online.add(p)
		tail := 0.0
		for k := n; k >= 1; k-- {
			tail += online.chance[k]
			c := Code{k, n}
			switch {
			case k > MaxAutoK || !c.MeetsFloor():
			case tail > target:
				if k > best.Code.K {
					best = Reach{c, min(tail, 1), true}
				}
			case n <= maxFallbackCost*k && (tail > fallback.Availability || fallback.Code.IsAuto()):
				fallback = Reach{c, tail, false}
			}
		}
	}
	if best.MeetsTarget {
		return best
	}
	return fallback
}
