package sim

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"
)

// nodeKey is the same for the spellings that people use for one name: in another case,
// with other spacing, or with its accents composed differently.
func nodeKey(name string) string {
	name = strings.Join(strings.Fields(name), " ")
	if utf8.ValidString(name) {
		return norm.NFKC.String(cases.Fold().String(norm.NFKC.String(name)))
	}
	// In a legacy code page only the ASCII letters are known.
	folded := []byte(name)
	for i, b := range folded {
		if 'A' <= b && b <= 'Z' {
			folded[i] = b - 'A' + 'a'
		}
	}
	return string(folded)
}

// namedSession is a row of a trace.
type namedSession struct {
	span
	name string
	line int
}

// joinSpellings returns the sessions of names that have one key. Spellings that are online
// at the same time may be two nodes, as with generated names, so it does not guess.
func joinSpellings(sessions []namedSession) (timeline, error) {
	slices.SortStableFunc(sessions, func(a, b namedSession) int { return cmp.Compare(a.start, b.start) })
	var spans []span
	longest := sessions[0] // of those so far, the one that ends last
	for _, s := range sessions {
		if s.name != longest.name && s.start < longest.end {
			return nil, fmt.Errorf("line %d: %q is online at the same time as %q in line %d; if they are one node, spell them alike, and if not, make their names differ by more than case and spacing",
				s.line, s.name, longest.name, longest.line)
		}
		if s.end > longest.end {
			longest = s
		}
		spans = append(spans, s.span)
	}
	return merge(spans), nil
}
