package units

import (
	"strconv"
	"strings"
)

// Size is a number of bytes.
type Size int64

// Decimal and binary sizes.
const (
	KB Size = 1e3
	MB Size = 1e6
	GB Size = 1e9
	TB Size = 1e12

	KiB Size = 1 << 10
	MiB Size = 1 << 20
	GiB Size = 1 << 30
	TiB Size = 1 << 40
)

const prefixes = "kmgtpe"

var sizes = quantity{"a size", "10GB or 512 MiB"}

// ParseSize reads "10GB", "512 MiB" or "1.5t", in any case. A unit is decimal
// unless it has an i, and a bare whole number is bytes.
func ParseSize(s string) (Size, error) {
	n, unit := cutNumber(s)
	unit = strings.ToLower(unit)
	prefix, _ := cutAnySuffix(unit, "bytes", "byte", "b")
	factor, ok := prefixFactor(prefix)
	partOfByte := n != nil && factor == 1 && !n.IsInt()
	if n == nil || !ok || partOfByte {
		return 0, sizes.malformed(s)
	}
	v, ok := scale(n, factor, 1)
	if !ok {
		return 0, sizes.refuse(s, "it is too large")
	}
	return Size(v), nil
}

// String prints a round binary size as such ("512 MiB"), and any other in
// decimal units to three digits ("1.23 GB"). To keep a size, store the number.
func (s Size) String() string {
	if s < 0 {
		return "-" + formatBytes(-uint64(s))
	}
	return formatBytes(uint64(s))
}

// Set implements flag.Value.
func (s *Size) Set(text string) error { return set(s, ParseSize, text) }

// Type names the value in help texts.
func (Size) Type() string { return "size" }

func formatBytes(n uint64) string {
	// Some numbers are round both ways: 128 kB is 125 KiB.
	for i := len(prefixes); i > 0 && n%1000 != 0; i-- {
		if count := n >> (10 * i); count < 1024 && count<<(10*i) == n {
			return strconv.FormatUint(count, 10) + " " + "KMGTPE"[i-1:i] + "iB"
		}
	}
	f := float64(n)
	unit := ""
	for i := 0; f >= 999.5; i++ {
		f /= 1000
		unit = "kMGTPE"[i : i+1]
	}
	return significant(f, 3) + " " + unit + "B"
}

// prefixFactor reads a lower-case prefix such as "", "k" or "mi".
func prefixFactor(prefix string) (int64, bool) {
	if prefix == "" {
		return 1, true
	}
	letter, binary := strings.CutSuffix(prefix, "i")
	power := strings.Index(prefixes, letter) + 1
	if len(letter) != 1 || power == 0 {
		return 0, false
	}
	if binary {
		return 1 << (10 * power), true
	}
	factor := int64(1)
	for range power {
		factor *= 1000
	}
	return factor, true
}

func cutAnySuffix(s string, suffixes ...string) (string, bool) {
	for _, suffix := range suffixes {
		if before, ok := strings.CutSuffix(s, suffix); ok {
			return before, true
		}
	}
	return s, false
}

// set stores what parse makes of text, and leaves *p alone on an error.
func set[T any](p *T, parse func(string) (T, error), text string) error {
	v, err := parse(text)
	if err == nil {
		*p = v
	}
	return err
}
