package model

import (
	"fmt"
	"strings"
)

// locationParts is the number of parts of a label that are compared.
const locationParts = 6

// Location is a label of up to six parts from the widest to the narrowest, such
// as "eu/fr/rennes/centre". Slashes, commas or dots part it, or hyphens if it
// has none of those; case and the spaces round a part do not matter. The empty
// label means "unknown".
type Location string

// ParseLocation checks a label as typed and returns its plain form.
func ParseLocation(text string) (Location, error) {
	parts := Location(text).parts()
	if len(parts) > locationParts {
		return "", fmt.Errorf("location %q has %d parts; give at most %d, widest first, such as eu/fr/rennes",
			text, len(parts), locationParts)
	}
	if len(parts) == 1 && strings.Contains(parts[0], "-") {
		parts = append(parts, "") // The slash keeps the hyphen from parting it.
	}
	return Location(strings.Join(parts, "/")), nil
}

func (l Location) parts() []string {
	var parts []string
	separators := "/,."
	if !strings.ContainsAny(string(l), separators) {
		separators = "-"
	}
	isSeparator := func(r rune) bool { return strings.ContainsRune(separators, r) }
	for part := range strings.FieldsFuncSeq(strings.ToLower(string(l)), isSeparator) {
		if part = strings.TrimSpace(part); part != "" {
			parts = append(parts, part)
		}
	}
	return parts
}

// Distance runs from 0 for the same label to 63 for labels that differ in their
// first part: one bit for each of the six parts from the first difference on.
// An unknown location is far from everything. Reads prefer the nearest holders.
func Distance(a, b Location) int {
	as, bs := a.parts(), b.parts()
	equal := 0
	for equal < min(len(as), len(bs), locationParts) && as[equal] == bs[equal] {
		equal++
	}
	if equal > 0 && equal == len(as) && equal == len(bs) {
		return 0
	}
	return 1<<(locationParts-equal) - 1
}

// places names the place that l lies in at each depth, the widest first. All
// are empty for an unknown location.
func (l Location) places() (names [locationParts]string) {
	parts := l.parts()
	for depth := range names {
		names[depth] = strings.Join(parts[:min(depth+1, len(parts))], "/")
	}
	return names
}
