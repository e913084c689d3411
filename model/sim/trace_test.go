package sim

import (
	"encoding/binary"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"
)

func inUTF16(text string, order binary.AppendByteOrder) string {
	var data []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		data = order.AppendUint16(data, unit)
	}
	return string(data)
}

func TestTraceIsReadAsSpreadsheetsSaveIt(t *testing.T) {
	const plain = "node,start,end\né,0,12.5\nb,6,18\né,24,48\n"
	for name, text := range map[string]string{
		"plain":             plain,
		"mark and CRLF":     "\ufeff" + strings.ReplaceAll(plain, "\n", "\r\n"),
		"a row of sums":     plain + "Total,30,78.5\n",
		"CR":                strings.ReplaceAll(plain, "\n", "\r"),
		"UTF-16 with tabs":  inUTF16("\ufeff"+strings.ReplaceAll(plain, ",", "\t"), binary.LittleEndian),
		"UTF-16 unmarked":   inUTF16(plain, binary.BigEndian),
		"code page":         strings.ReplaceAll(plain, "é", "\xe9"),
		"title, semicolons": "sep=;\nUptime, March;;\n;;\nNode;Start;End\né;0;12,5\n;;\nb;6;18\né;24;48\n;;",
		"quoted, reordered": "\"End\", Note, \"Host\", From\n\"12,5\",\"x,y\",é,0\n18,,b, 6\n48,,é,24",
		"overlapping":       "node,start,end\né,24,48\nb,6,18\né,0,10\né,5,12.5\n",
		"minutes":           "node;start (min);end (min)\né;0;750,0\nb;360;1.080\né;1 440;2.880\n",
		"plural units":      "node,start (mins),end (secs)\né,0,45000\nb,360,64800\né,1440,172800\n",
		"Unix time":         "node,start,end\né,1800000000,1800045000\nb,1800021600,1800064800\né,1800086400,1800172800\n",
		"ISO dates":         "node,start,end\né,2026-03-01,2026-03-01 12:30\nb,2026-03-01T07:00:00+01:00,2026-03-01 18:00:00\né,2026-03-02,2026-03-03\n",
		"US dates":          "node,start,end\né,3/11/26 12:00 AM,3/11/26 12:30 PM\nb,3/11/26 6:00 AM,3/11/26 6:00 PM\né,3/12/26,3/13/26\n",
		"German dates":      "node;start;end\né;01.03.2026;01.03.2026 12:30\nb;01.03.2026 06:00;01.03.2026 18:00\né;02.03.2026;03.03.2026\n",
	} {
		trace, err := ReadTrace([]byte(text))
		if err != nil {
			t.Errorf("%s: %v", name, err)
			continue
		}
		same := func(a, b span) bool { return max(a.start-b.start, b.start-a.start, a.end-b.end, b.end-a.end) < 1e-6 }
		if !slices.EqualFunc(trace.nodes, []timeline{{{0, 12.5}, {24, 48}}, {{6, 18}}}, func(a, b timeline) bool { return slices.EqualFunc(a, b, same) }) {
			t.Errorf("%s: %v", name, trace.nodes)
		}
	}
}

func TestABadTraceIsRefusedWithItsCause(t *testing.T) {
	const head = "node,start,end\n"
	for text, want := range map[string]string{
		"":                                 "no header",
		"a,0,24\n":                         "no header",
		head:                               "no sessions",
		head + "a,0,24\n\nb,5\n":           "line 4 has no end",
		head + "a,0,24\nb,9,5\n":           `line 3: "5" is before`,
		head + "a,0,24\nb,0,NaN\n":         `line 3: "NaN" is not a number`,
		head + "a,0,24.5\nb,0,\"2,5\"\n":   `line 3: "2,5" is not a number`,
		head + "a,0,\"1,234\"\n":           "decimal or a thousands mark",
		head + "a,01/02/2026,03/02/2026\n": "day or the month first",
		head + "a,26-03-01,26-03-02\n":     "day or the year first",
		"id,start day,start time,end\n":    "second column",
		head + "a,46000.25,46030.5\n":      "spreadsheet's date",
		head + "a,2026-03-01,soon\n":       `"soon" is not a time`,
		head + "a,0,0.5\n":                 "at least 12",
		head + "a,0,0\na,24,24\n":          "ever online",
	} {
		if _, err := ReadTrace([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v, want %q", text, err, want)
		}
	}
}

func TestTraceIsReplayedForAnyLengthAndPopulation(t *testing.T) {
	trace, err := ReadTrace([]byte("node,start,end\na,0,6\nb,18,24\n"))
	if err != nil {
		t.Fatal(err)
	}
	class := trace.Class()
	near(t, "availability", class.Availability, 0.25, 1e-9)
	for _, l := range class.timelines(stream(1, 0), 10, 240) {
		near(t, "a node's share", l.share(240), 0.25, 1e-9)
	}
}

func TestSpellingsOfOneNameAreOneNode(t *testing.T) {
	for names, want := range map[[2]string]int{
		{"kitchen", "Kitchen"}:           1,
		{"KÜCHE", "ku\u0308che"}:         1,
		{"back room", "Back\u00a0 room"}: 1,
		{"K\xfcche", "k\xfcche"}:         1,
		{"k\xfcche", "k\xf6che"}:         2,
		{"kitchen", "kitchen2"}:          2,
	} {
		trace, err := ReadTrace([]byte("node,start,end\n" + names[0] + ",0,12\n" + names[1] + ",24,36\n"))
		if err != nil || trace.Nodes() != want {
			t.Errorf("%q are %d nodes, %v", names, trace.Nodes(), err)
		}
	}
	_, err := ReadTrace([]byte("node,start,end\nkitchen,0,20\nKitchen,10,36\n"))
	if err == nil || !strings.Contains(err.Error(), `line 3: "Kitchen" is online at the same time as "kitchen" in line 2`) {
		t.Errorf("two spellings that are online at once give %v", err)
	}
}
