package scheduler

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

const minutesPerDay = 24 * 60

// window is a limit for some hours of some days.
type window struct {
	text     string
	days     [7]bool // by time.Weekday, on which it starts
	from, to int     // minutes after midnight; if to is not later, it is on the next day
	limit    Limit
}

// Timetable is a weekly list of windows, of which the first that fits applies.
// It is a flag.Value that takes a list.
type Timetable struct{ windows []window }

var (
	dashes        = strings.NewReplacer("–", "-", "—", "-", "\u00a0", " ")
	windowPattern = regexp.MustCompile(`^([a-z][a-z ,-]*?)?[ ,]*(?:(\d{1,2})(?:[:.](\d\d))? ?- ?(\d{1,2})(?:[:.](\d\d))?)? +(auto|unlimited|off|[\d.][^-:]*)$`)
	dayRange      = regexp.MustCompile(`([a-z]+)(?: ?- ?([a-z]+))?`)
)

// Set adds windows such as "Mon-Fri 08:00-18:00 1mbit", with semicolons between them.
func (t *Timetable) Set(text string) error {
	for part := range strings.SplitSeq(text, ";") {
		part = strings.Join(strings.Fields(dashes.Replace(part)), " ")
		if part == "" {
			continue
		}
		w, err := parseWindow(part)
		if err != nil {
			return fmt.Errorf("%q: %w", part, err)
		}
		t.windows = append(slices.Clip(t.windows), w)
	}
	return nil
}

func parseWindow(text string) (window, error) {
	w := window{text: text, to: minutesPerDay}
	// Only ASCII is folded, so that positions stay valid in text, whose case
	// tells bits from bytes.
	lower := strings.Map(func(r rune) rune {
		if 'A' <= r && r <= 'Z' {
			return r + 'a' - 'A'
		}
		return r
	}, strings.ToValidUTF8(text, "?"))
	m := windowPattern.FindStringSubmatch(lower)
	if m == nil || len(lower) != len(text) {
		return w, errors.New("expected days, hours of the 24-hour clock and a rate, such as Mon-Fri 08:00-18:00 1mbit")
	}
	var err error
	if w.days, err = parseDays(m[1]); err != nil {
		return w, err
	}
	if m[2] != "" {
		var okFrom, okTo bool
		w.from, okFrom = minutes(m[2], m[3])
		w.to, okTo = minutes(m[4], m[5])
		if !okFrom || !okTo || w.from == minutesPerDay || w.from == w.to {
			return w, errors.New("the hours must be two different times from 00:00 to 24:00")
		}
	}
	return w, w.limit.Set(text[len(text)-len(m[6]):])
}

func minutes(hour, minute string) (int, bool) {
	h, _ := strconv.Atoi(hour)
	m, _ := strconv.Atoi(minute) // may be absent
	return h*60 + m, m < 60 && h*60+m <= minutesPerDay
}

func parseDays(text string) (days [7]bool, err error) {
	if text == "" {
		text = "daily"
	}
	text = strings.NewReplacer("daily", "sun-sat", "weekdays", "mon-fri", "weekends", "sat-sun", "weekend", "sat-sun").Replace(text)
	if rest := strings.Trim(dayRange.ReplaceAllString(text, ""), " ,"); rest != "" {
		return days, errors.New("a range of days needs two ends, such as Mon-Fri")
	}
	for _, m := range dayRange.FindAllStringSubmatch(text, -1) {
		if m[2] == "" {
			m[2] = m[1]
		}
		first, last := weekday(m[1]), weekday(m[2])
		if first < 0 || last < 0 {
			return days, fmt.Errorf("%q names no days; use Mon, Tue, Wed, Thu, Fri, Sat and Sun", m[0])
		}
		for day := first; day != last; day = (day + 1) % 7 {
			days[day] = true
		}
		days[last] = true
	}
	return days, nil
}

func weekday(name string) time.Weekday {
	for day := time.Sunday; day <= time.Saturday; day++ {
		if len(name) >= 2 && strings.HasPrefix(strings.ToLower(day.String()), name) {
			return day
		}
	}
	return -1
}

// Reset empties the timetable.
func (t *Timetable) Reset() { t.windows = nil }

// Type names the value in help texts.
func (*Timetable) Type() string { return "WINDOW" }

func (t *Timetable) String() string {
	texts := make([]string, len(t.windows))
	for i, w := range t.windows {
		texts[i] = w.text
	}
	return strings.Join(texts, "; ")
}

// LimitAt words the limit that a window sets at a local time, or returns "".
func (t *Timetable) LimitAt(now time.Time) string {
	if w, ok := t.at(now); ok {
		return w.limit.String()
	}
	return ""
}

// at returns the window that holds at a local time.
func (t *Timetable) at(now time.Time) (window, bool) {
	today := now.Weekday()
	yesterday := (today + 6) % 7
	minute := now.Hour()*60 + now.Minute()
	for _, w := range t.windows {
		overnight := w.to < w.from
		notOver := overnight || minute < w.to
		startedToday := w.days[today] && minute >= w.from && notOver
		startedYesterday := overnight && w.days[yesterday] && minute < w.to
		if startedToday || startedYesterday {
			return w, true
		}
	}
	return window{}, false
}
