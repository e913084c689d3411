package units

import (
	"math"
	"strconv"
	"strings"
)

// Share is a part of a whole, or a probability: from 0 to 1.
type Share float64

var shares = quantity{"a share", "50% or 0.5"}

// ParseShare reads "50%", "0.5" or "1e-3".
func ParseShare(s string) (Share, error) {
	number, percent := strings.CutSuffix(strings.TrimSpace(s), "%")
	number = strings.TrimSpace(number)
	f, err := strconv.ParseFloat(number, 64)
	if err != nil || math.IsNaN(f) || math.Signbit(f) {
		return 0, shares.malformed(s)
	}
	if percent {
		// Dividing would round twice, and make 99.9% differ from 0.999.
		f, _ = strconv.ParseFloat(strconv.FormatFloat(f, 'f', -1, 64)+"e-2", 64)
	}
	if f > 1 || strings.ContainsAny(number, "iI") {
		return 0, shares.refuse(s, "it must lie between 0 and 1, or 0% and 100%")
	}
	return Share(f), nil
}

// String prints a percentage.
func (s Share) String() string { return significant(float64(s)*100, 12) + "%" }

// Set implements flag.Value.
func (s *Share) Set(text string) error { return set(s, ParseShare, text) }

// Type names the value in help texts.
func (Share) Type() string { return "share" }
