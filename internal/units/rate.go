package units

import "strings"

// Rate is a number of bytes per second.
type Rate int64

var rates = quantity{"a rate", "8mbit or 66kB/s"}

// ParseRate reads bits ("8mbit", "8 Mbps", "8Mb/s") or bytes ("66kB/s",
// "1 MiB/s") per second. It refuses "8M" and "8mb/s", which people write for
// either: a wrong guess would be out by a factor of eight.
func ParseRate(s string) (Rate, error) {
	n, unit := cutNumber(s)
	if n != nil && n.Sign() == 0 && unit == "" {
		return 0, nil
	}
	if n == nil || unit == "" {
		return 0, rates.malformed(s)
	}
	prefix, perByte := splitRateUnit(unit)
	factor, ok := prefixFactor(prefix)
	if !ok {
		return 0, rates.malformed(s)
	}
	if perByte == 0 {
		return 0, rates.refuse(s, "it could mean bits or bytes")
	}
	v, ok := scale(n, factor, perByte)
	if !ok {
		return 0, rates.refuse(s, "it is too large")
	}
	return Rate(v), nil
}

// splitRateUnit returns the unit's prefix in lower case, and 8 if it counts
// bits, 1 if bytes, or 0 if it does not say.
func splitRateUnit(unit string) (prefix string, perByte int64) {
	unit = strings.ReplaceAll(unit, " ", "")
	lower, _ := cutAnySuffix(strings.ToLower(unit), "/second", "/sec", "/s", "ps")
	if prefix, ok := cutAnySuffix(lower, "bits", "bit"); ok {
		return prefix, 8
	}
	if prefix, ok := cutAnySuffix(lower, "bytes", "byte"); ok {
		return prefix, 1
	}
	prefix, ok := strings.CutSuffix(lower, "b")
	switch {
	case !ok, strings.Contains(unit, "BPS"):
		return prefix, 0
	case strings.Contains(unit, "B"):
		return prefix, 1
	case strings.HasSuffix(unit, "bps"), unit != strings.ToLower(unit):
		return prefix, 8
	}
	return prefix, 0
}

// String prints bytes per second, rounded as Size does: "66 kB/s".
func (r Rate) String() string { return Size(r).String() + "/s" }

// Set implements flag.Value.
func (r *Rate) Set(text string) error { return set(r, ParseRate, text) }

// Type names the value in help texts.
func (Rate) Type() string { return "rate" }
