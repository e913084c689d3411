// Package units reads and prints sizes, rates, times and shares the way people
// type them. Every type is a flag.Value and a pflag.Value, and is a plain
// number in JSON and CBOR.
package units

import (
	"fmt"
	"math/big"
	"strconv"
	"strings"
	"unicode"
)

// cutNumber splits a leading decimal number from the rest of s, less the
// spaces around each. The number is exact, since a float64 cannot hold every
// int64; it is nil if s starts with none.
func cutNumber(s string) (n *big.Rat, rest string) {
	s = strings.TrimSpace(s)
	rest = strings.TrimLeft(s, "0123456789.")
	n, ok := new(big.Rat).SetString(s[:len(s)-len(rest)])
	if !ok {
		return nil, s
	}
	return n, strings.TrimLeftFunc(rest, unicode.IsSpace)
}

// scale returns n*num/den to the nearest integer, and whether that fits. It
// rounds nothing down to zero, which many settings take to mean "no limit".
func scale(n *big.Rat, num, den int64) (int64, bool) {
	r := new(big.Rat).Mul(n, big.NewRat(num, den))
	r.Add(r, big.NewRat(1, 2))
	whole := new(big.Int).Quo(r.Num(), r.Denom())
	return max(whole.Int64(), int64(n.Sign())), whole.IsInt64()
}

// quantity describes a type of quantity in error messages.
type quantity struct{ name, examples string }

// malformed explains why s cannot be read.
func (k quantity) malformed(s string) error {
	trimmed := strings.TrimSpace(s)
	n, rest := cutNumber(s)
	switch {
	case strings.HasPrefix(trimmed, "-"):
		return k.refuse(s, "it cannot be negative")
	case n != nil && strings.HasPrefix(rest, ","):
		return k.refuse(s, "write decimals with a point, and thousands with no separator")
	case n != nil && rest == "":
		return k.refuse(s, "it needs a unit")
	}
	return fmt.Errorf("%q is not %s; expected something like %s", s, k.name, k.examples)
}

func (k quantity) refuse(s, why string) error {
	return fmt.Errorf("%q is not %s: %s; expected something like %s", s, k.name, why, k.examples)
}

// significant prints f to the given number of digits, with no exponent.
func significant(f float64, digits int) string {
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(f, 'g', digits, 64), 64)
	return strconv.FormatFloat(rounded, 'f', -1, 64)
}
