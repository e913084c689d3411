package phrase

import (
	"regexp"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/text/unicode/norm"
)

var (
	letters  = regexp.MustCompile(`[\pL\pM]+`)
	numbered = regexp.MustCompile(`\b0?(\d\d?)[^\pL\d\n]*(\pL+)`)
	// Word processors, web pages and terminals slip these in.
	invisible = regexp.MustCompile(`\p{Cf}|\x1b\[[0-9;]*m`)
	// Several months are words of the list, so a date can pass for a numbered word.
	date = regexp.MustCompile(`\b(?:\d\d?(?:st|nd|rd|th)?[ ./-]*(?:of )?\pL+|\pL+\.? \d\d?(?:st|nd|rd|th)?)[ ,./-]+(?:19|20)\d\d\b`)
)

// Words picks the words of a phrase out of text.
//
// The layout decides, and not the checksum: that has only eight bits, so among many
// readings of a miscopied phrase it would accept a wrong one.
func Words(text string) []string {
	text = strings.ToLower(norm.NFKC.String(invisible.ReplaceAllString(text, "")))
	if words := letters.FindAllString(text, -1); len(words) > Length {
		text = date.ReplaceAllStringFunc(text, dropDate)
	}
	if words := byNumber(text); words != nil {
		return words
	}
	words := letters.FindAllString(text, -1)
	if len(words) > Length {
		if inLines := byLines(text); inLines != nil {
			return inLines
		}
		if amid := amidOtherWords(words); amid != nil {
			return amid
		}
	}
	return words
}

// dropDate keeps what only looks like a date, such as the last numbered word with
// a year behind it.
func dropDate(match string) string {
	if month.MatchString(match) {
		return " "
	}
	return match
}

var month = regexp.MustCompile(`\b(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|sept?(?:ember)?|oct(?:ober)?|(?:nov|dec)(?:ember)?)\b`)

// byNumber returns nil unless every number from 1 to Length has a word. A sheet in
// columns is out of order line by line. Where a number occurs twice, as in the title
// "My 24 secret words", the line that is most like a list wins.
func byNumber(text string) []string {
	words := make([]string, Length)
	best := make([]float64, Length)
	for line := range strings.Lines(text) {
		pairs := numbered.FindAllStringSubmatch(line, -1)
		for _, pair := range pairs {
			n, _ := strconv.Atoi(pair[1])
			if n < 1 || n > Length {
				continue
			}
			// The share of the line's words that are numbered counts most.
			score := float64(len(pairs)) / float64(len(letters.FindAllString(line, -1)))
			if followsPrevious(words, n) {
				score += 0.01
			}
			if isWord(pair[2]) {
				score += 0.1
			}
			if score > best[n-1] {
				best[n-1] = score
				words[n-1] = pair[2]
			}
		}
	}
	if slices.Contains(words, "") {
		return nil
	}
	return words
}

// followsPrevious reports whether word n comes after word n-1, as it does in a list.
func followsPrevious(words []string, n int) bool { return n == 1 || words[n-2] != "" }

// byLines finds Length words that fill whole lines, under a title or behind a label.
// Of several such runs it takes the best, and none if two could each be the phrase.
func byLines(text string) (best []string) {
	var lines []string
	for line := range strings.Lines(text) {
		if behindLabel := line[strings.LastIndex(line, ":")+1:]; letters.MatchString(behindLabel) {
			lines = append(lines, behindLabel)
		}
	}
	var bestScore int
	var ambiguous bool
	for first := range lines {
		run, score := runFrom(lines[first:])
		if score > bestScore {
			best = run
			bestScore = score
			ambiguous = false
		} else if score > 0 && score == bestScore && !slices.Equal(run, best) {
			ambiguous = true
		}
	}
	if ambiguous {
		return nil
	}
	return best
}

// runFrom reads Length words from the first lines, and scores them: by how many are
// in the list, then by having no digits among them, and last by the checksum. The
// score is zero if they do not end with a line, or if half are not in the list.
func runFrom(lines []string) (run []string, score int) {
	var hasDigits bool
	for i := 0; i < len(lines) && len(run) < Length; i++ {
		run = append(run, letters.FindAllString(lines[i], -1)...)
		hasDigits = hasDigits || strings.ContainsAny(lines[i], "0123456789")
	}
	known := len(slices.DeleteFunc(slices.Clone(run), func(word string) bool { return !isWord(word) }))
	if len(run) != Length || known <= Length/2 {
		return nil, 0
	}
	score = 4 * known
	if !hasDigits {
		score += 2
	}
	if _, err := decode(run); err == nil {
		score++
	}
	return run, score
}

func isWord(word string) bool {
	_, found := indexOf(word)
	return found
}

// amidOtherWords returns the only run of exactly Length words from the list, or nil.
func amidOtherWords(words []string) (found []string) {
	start := 0
	for i := range len(words) + 1 {
		if i < len(words) && isWord(words[i]) {
			continue
		}
		if i-start == Length && found != nil {
			return nil
		} else if i-start == Length {
			found = words[start:i]
		}
		start = i + 1
	}
	return found
}

// IsTitle reports whether a line is other text than the start of a phrase: most of
// its words are not from the list. A single word may be a miscopied one, and is no title.
func IsTitle(line string) bool {
	words := Words(line)
	unknown := slices.DeleteFunc(slices.Clone(words), isWord)
	return len(words) > 1 && 2*len(unknown) > len(words)
}
