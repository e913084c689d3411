package units

import (
	"math"
	"strconv"
	"strings"
	"time"
	"unicode"
)

// Duration is a time.Duration that also knows days and weeks. Convert a
// pointer to use it as a flag: (*units.Duration)(&timeout).
type Duration time.Duration

// Day is always 24 hours.
const Day = 24 * time.Hour

var durations = quantity{"a length of time", "14d, 1h30m or 200ms"}

// ParseDuration reads "14d", "1h30m", "200ms" or "2 weeks". A month ("mo") is
// 30 days and a year 365.
func ParseDuration(s string) (Duration, error) {
	if strings.TrimSpace(s) == "0" {
		return 0, nil
	}
	var total int64
	for rest := s; ; {
		n, tail := cutNumber(rest)
		rest = strings.TrimLeftFunc(tail, unicode.IsLetter)
		word := tail[:len(tail)-len(rest)]
		unit := timeUnit(strings.ToLower(word))
		if n == nil || unit == 0 {
			return 0, durations.malformed(s)
		}
		if word == "M" && total == 0 {
			return 0, durations.refuse(s, "M could mean minutes (m) or months (mo)")
		}
		part, ok := scale(n, int64(unit), 1)
		if !ok || part > math.MaxInt64-total {
			return 0, durations.refuse(s, "it is too long")
		}
		total += part
		if strings.TrimSpace(rest) == "" {
			return Duration(total), nil
		}
	}
}

func timeUnit(word string) time.Duration {
	switch word {
	case "ns":
		return time.Nanosecond
	case "us", "µs", "μs":
		return time.Microsecond
	case "ms":
		return time.Millisecond
	case "s", "sec", "secs", "second", "seconds":
		return time.Second
	case "m", "min", "mins", "minute", "minutes":
		return time.Minute
	case "h", "hr", "hrs", "hour", "hours":
		return time.Hour
	case "d", "day", "days":
		return Day
	case "w", "week", "weeks":
		return 7 * Day
	case "mo", "month", "months":
		return 30 * Day
	case "y", "year", "years":
		return 365 * Day
	}
	return 0
}

// String is exact and leaves out the parts that are zero: "14d", "1h30m",
// "1.5s". Round first for a shorter answer.
func (d Duration) String() string {
	var b strings.Builder
	left := uint64(d)
	if d < 0 {
		b.WriteByte('-')
		left = -left
	}
	for i, unit := range []time.Duration{Day, time.Hour, time.Minute} {
		if count := left / uint64(unit); count > 0 {
			b.WriteString(strconv.FormatUint(count, 10) + "dhm"[i:i+1])
			left %= uint64(unit)
		}
	}
	if left > 0 || d == 0 {
		b.WriteString(time.Duration(left).String())
	}
	return b.String()
}

// Set implements flag.Value.
func (d *Duration) Set(text string) error { return set(d, ParseDuration, text) }

// Type names the value in help texts.
func (Duration) Type() string { return "time" }
