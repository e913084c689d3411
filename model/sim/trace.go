package sim

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf16"
)

// Trace is a record of when some nodes were online.
type Trace struct {
	Sessions int
	// Hours runs from the first start to the last end.
	Hours float64
	nodes []timeline
}

// Nodes is the number of nodes in the trace.
func (t Trace) Nodes() int { return len(t.nodes) }

// Class replays the trace, over and over if it is too short. If it has too few
// nodes, each is used again from a random moment.
func (t Trace) Class() Class {
	availability := 0.0
	for _, l := range t.nodes {
		availability += l.share(t.Hours) / float64(len(t.nodes))
	}
	return Class{"trace", min(availability, 1), func(rng *rand.Rand, node int, horizon float64) timeline {
		from := 0.0
		if node >= len(t.nodes) {
			from = -rng.Float64() * t.Hours
		}
		var spans []span
		for ; from < horizon; from += t.Hours {
			for _, s := range t.nodes[node%len(t.nodes)] {
				if from+s.start < horizon {
					spans = append(spans, span{from + s.start, from + s.end})
				}
			}
		}
		return merge(spans)
	}}
}

// ReadTrace reads CSV with the columns node, start and end: a row for each time
// that a node was online. See docs/operating/planning.md for the forms that it takes.
func ReadTrace(data []byte) (Trace, error) {
	sheet, err := readSheet(decodeText(data))
	if err != nil {
		return Trace{}, err
	}
	hours, err := readTimes(sheet)
	if err != nil {
		return Trace{}, err
	}
	first := slices.Min(hours)
	t := Trace{Sessions: len(sheet.nodes), Hours: slices.Max(hours) - first}
	byNode := map[string][]namedSession{}
	var keys []string
	for i, name := range sheet.nodes {
		s := span{hours[2*i] - first, hours[2*i+1] - first}
		if s.end < s.start {
			return Trace{}, sheet.times[2*i+1].errorf("is before the session's start, %q", sheet.times[2*i].text)
		}
		key := nodeKey(name)
		if byNode[key] == nil {
			keys = append(keys, key)
		}
		byNode[key] = append(byNode[key], namedSession{s, name, sheet.times[2*i].line})
	}
	if t.Hours < hoursPerDay/2 || math.IsInf(t.Hours, 0) {
		return Trace{}, fmt.Errorf("it covers %.3g hours and at least 12 are needed; if the unit is wrong, name it in the header, as in \"start (days)\"", t.Hours)
	}
	for _, key := range keys {
		node, err := joinSpellings(byNode[key])
		if err != nil {
			return Trace{}, err
		}
		t.nodes = append(t.nodes, node)
	}
	if t.Class().Availability <= 0 {
		return Trace{}, errors.New("no node is ever online, as every session ends when it starts")
	}
	return t, nil
}

// decodeText undoes UTF-16, byte-order marks and line endings. A legacy code
// page needs no decoding, as node names are only compared with each other.
func decodeText(data []byte) string {
	var order binary.ByteOrder
	switch {
	case len(data) < 2:
	case bytes.HasPrefix(data, []byte{0xff, 0xfe}), data[0] != 0 && data[1] == 0:
		order = binary.LittleEndian
	case bytes.HasPrefix(data, []byte{0xfe, 0xff}), data[0] == 0 && data[1] != 0:
		order = binary.BigEndian
	}
	text := string(data)
	if order != nil {
		units := make([]uint16, len(data)/2)
		for i := range units {
			units[i] = order.Uint16(data[2*i:])
		}
		text = string(utf16.Decode(units))
	}
	return strings.NewReplacer("\ufeff", "", "\x1a", "", "\r\n", "\n", "\r", "\n").Replace(text)
}

// cell is a start or an end as it was written.
type cell struct {
	text string
	line int
	// unit is the hours in 1 of its column, or 0 if the header does not say.
	unit float64
}

func (c cell) errorf(format string, args ...any) error {
	return fmt.Errorf("line %d: %q %s", c.line, c.text, fmt.Sprintf(format, args...))
}

type sheet struct {
	comma rune
	nodes []string
	// times has each row's start and end.
	times []cell
}

// The first word of each column's heading.
var headings = [3][]string{
	{"node", "host", "home", "device", "peer", "gateway", "name", "id"},
	{"start", "from", "begin", "online", "up"},
	{"end", "to", "until", "stop", "offline", "down"},
}

// totalLabel heads a row of sums, which would pass for a very long session.
var totalLabel = regexp.MustCompile(`(?i)^((grand |sub)?totals?|sum|summe|gesamt|average|mean):?$`)

// unitHours has the singulars; a heading may add an s.
var unitHours = map[string]float64{
	"ms": 1 / 3.6e6, "millisecond": 1 / 3.6e6, "s": 1.0 / 3600, "sec": 1.0 / 3600, "second": 1.0 / 3600, "unix": 1.0 / 3600,
	"min": 1.0 / 60, "minute": 1.0 / 60, "h": 1, "hr": 1, "hour": 1, "d": hoursPerDay, "day": hoursPerDay, "week": 7 * hoursPerDay,
}

// header says where the node, the start and the end are in a row.
type header struct {
	columns [3]int
	units   [3]float64
	// twice is the heading of a second column for the start or the end.
	twice string
}

func newReader(text string, comma rune) *csv.Reader {
	r := csv.NewReader(strings.NewReader(text))
	r.Comma = comma
	r.FieldsPerRecord = -1
	r.LazyQuotes = true
	r.TrimLeadingSpace = comma != '\t'
	return r
}

func readHeader(line string, comma rune) (h header, ok bool) {
	fields, _ := newReader(line, comma).Read()
	for want, names := range headings {
		best := len(names)
		for i, field := range fields {
			words := strings.FieldsFunc(strings.ToLower(field), func(r rune) bool { return !unicode.IsLetter(r) })
			if len(words) == 0 {
				continue
			}
			if rank, unit := slices.Index(names, words[0]), words[len(words)-1]; rank >= 0 && rank < best {
				best = rank
				h.columns[want] = i
				h.units[want] = cmp.Or(unitHours[unit], unitHours[strings.TrimSuffix(unit, "s")])
			} else if rank == best && want > 0 {
				h.twice = field
			}
		}
		if best == len(names) {
			return h, false
		}
	}
	return h, true
}

// readSheet finds the header, below any title, and reads the rows under it.
func readSheet(text string) (sheet, error) {
	const furthest = 100
	for number := 1; text != "" && number <= furthest; number++ {
		var line string
		line, text, _ = strings.Cut(text, "\n")
		for _, comma := range ",;\t|" {
			if h, ok := readHeader(line, comma); ok && h.twice != "" {
				return sheet{}, fmt.Errorf("line %d: %q is a second column for one moment; put the date and the time in one cell", number, h.twice)
			} else if ok {
				return readRows(text, comma, h, number)
			}
		}
	}
	return sheet{}, errors.New("it has no header; save it as CSV with the columns node, start and end")
}

func readRows(text string, comma rune, h header, above int) (sheet, error) {
	s := sheet{comma: comma}
	r := newReader(text, comma)
	for {
		fields, err := r.Read()
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return s, fmt.Errorf("below the header: %w", err)
		}
		line, _ := r.FieldPos(0)
		var row [3]string
		for i, column := range h.columns {
			if column < len(fields) {
				row[i] = strings.TrimFunc(fields[column], func(r rune) bool { return unicode.IsSpace(r) || unicode.IsControl(r) })
			}
		}
		isComment := strings.HasPrefix(fields[0], "#") && row[2] == ""
		if row == [3]string{} || totalLabel.MatchString(row[0]) || isComment {
			continue
		}
		if i := slices.Index(row[:], ""); i >= 0 {
			return s, fmt.Errorf("line %d has no %s; fill it in or delete the row", above+line, headings[i][0])
		}
		s.nodes = append(s.nodes, row[0])
		s.times = append(s.times, cell{row[1], above + line, h.units[1]}, cell{row[2], above + line, h.units[2]})
	}
	if len(s.nodes) == 0 {
		return s, errors.New("it has no sessions below its header")
	}
	return s, nil
}
