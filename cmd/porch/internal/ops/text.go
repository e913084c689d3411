// Package ops is what the commands and the page both do, between the device's jobs
// and the way that each of them asks and answers.
package ops

import (
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/porch-backup/porch/internal/units"
)

// Printable quotes a name that would steer a terminal, reorder the text around it,
// or could not be told from another.
func Printable(name string) string {
	if !utf8.ValidString(name) || strings.ContainsFunc(name, func(r rune) bool { return !unicode.IsGraphic(r) }) {
		return strconv.Quote(name)
	}
	return name
}

// Count returns a number with its noun.
func Count[N int | int64](n N, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

// Size returns a number of bytes for people.
func Size(bytes int64) string { return units.Size(bytes).String() }
