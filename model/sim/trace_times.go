package sim

import (
	"cmp"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

var (
	numberForm = regexp.MustCompile(`^[-+]?[0-9.,]*[0-9]([eE][-+]?[0-9]+)?$`)
	// thousandsForm reads as well with a decimal mark as with a thousands mark.
	thousandsForm = regexp.MustCompile(`^[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}$`)
	dayMonthForm  = regexp.MustCompile(`^([0-9]{1,2})([-/.])([0-9]{1,2})[-/.]([0-9]{4}|[0-9]{2})\b`)
	digitSpacing  = strings.NewReplacer(" ", "", "\u00a0", "", "\u202f", "", "'", "", "’", "")
)

// readTimes turns the cells into hours. The first decides whether all are
// numbers or dates. A form that could mean two things is settled by the other
// cells, or refused.
func readTimes(s sheet) ([]float64, error) {
	if numberForm.MatchString(digitSpacing.Replace(s.times[0].text)) && !dayMonthForm.MatchString(s.times[0].text) {
		return readNumbers(s)
	}
	return readDates(s.times)
}

func readNumbers(s sheet) ([]float64, error) {
	mark, err := decimalMark(s)
	if err != nil {
		return nil, err
	}
	plain := strings.NewReplacer(",", "")
	if mark == ',' {
		plain = strings.NewReplacer(".", "", ",", ".")
	}
	values := make([]float64, len(s.times))
	for i, c := range s.times {
		text := digitSpacing.Replace(c.text)
		values[i], err = strconv.ParseFloat(plain.Replace(text), 64)
		own := markOf(text)
		otherMark := own != 0 && own != mark
		if err != nil || !numberForm.MatchString(text) || otherMark {
			return nil, c.errorf("is not a number like the others; write all times in one way")
		}
	}
	unit := cmp.Or(s.times[0].unit, s.times[1].unit)
	switch least, most := slices.Min(values), slices.Max(values); {
	case unit != 0:
	case least > 1e11:
		unit = unitHours["ms"]
	case least > 1e8:
		unit = unitHours["s"]
	case least > 25000 && most < 75000:
		return nil, s.times[0].errorf(`may be hours or a spreadsheet's date; head the column "start (hours)" or "start (days)"`)
	default:
		unit = 1
	}
	for i, c := range s.times {
		values[i] *= cmp.Or(c.unit, unit)
	}
	return values, nil
}

func decimalMark(s sheet) (byte, error) {
	var doubtful *cell
	for i, c := range s.times {
		text := digitSpacing.Replace(c.text)
		if mark := markOf(text); mark != 0 {
			return mark, nil
		}
		// Where commas part the cells, a point is a decimal point.
		if doubtful == nil && thousandsForm.MatchString(text) && (s.comma != ',' || strings.Contains(text, ",")) {
			doubtful = &s.times[i]
		}
	}
	if doubtful != nil {
		return 0, doubtful.errorf("may have a decimal or a thousands mark; save the numbers without thousands marks, and not with three decimals")
	}
	return '.', nil
}

// markOf returns the decimal mark that a number shows or implies, or 0.
func markOf(text string) byte {
	last := strings.LastIndexAny(text, ".,")
	switch {
	case last < 0 || thousandsForm.MatchString(text):
		return 0
	case strings.IndexByte(text, text[last]) < last:
		return '.' + ',' - text[last] // A mark that is repeated parts thousands.
	}
	return text[last]
}

var (
	dateLayouts  = []string{"2006-1-2", "2006/1/2", "06-1-2", "2-Jan-2006", "2-Jan-06", "2 Jan 2006", "2 January 2006", "Jan 2, 2006", "January 2, 2006"}
	clockLayouts = []string{" 15:04:05", " 15:04", "T15:04:05Z07:00", "T15:04:05", "T15:04", "T15:04Z07:00", " 15:04:05Z07:00",
		" 15:04:05 -0700", " 15:04:05 UTC", " 3:04:05 PM", " 3:04 PM", ""}
)

func readDates(cells []cell) ([]float64, error) {
	dayFirst, err := isDayFirst(cells)
	if err != nil {
		return nil, err
	}
	reorder := "$4-$1-$3"
	if dayFirst {
		reorder = "$4-$3-$1"
	}
	values := make([]float64, len(cells))
	layout := ""
	for i, c := range cells {
		text := dayMonthForm.ReplaceAllString(strings.Join(strings.Fields(strings.ToUpper(c.text)), " "), reorder)
		if values[i], layout = parseDate(text, layout); math.IsNaN(values[i]) {
			return nil, c.errorf("is not a time; write dates such as 2026-03-14 08:30, or numbers of hours throughout")
		}
	}
	return values, nil
}

// parseDate returns hours since 1970, or NaN, and the layout to try first next time.
func parseDate(text, likely string) (float64, string) {
	if t, err := time.Parse(likely, text); err == nil {
		return float64(t.UnixMilli()) / 3.6e6, likely
	}
	for _, date := range dateLayouts {
		for _, clock := range clockLayouts {
			if t, err := time.Parse(date+clock, text); err == nil {
				return float64(t.UnixMilli()) / 3.6e6, date + clock
			}
		}
	}
	return math.NaN(), likely
}

func isDayFirst(cells []cell) (bool, error) {
	var doubtful *cell
	for i, c := range cells {
		parts := dayMonthForm.FindStringSubmatch(c.text)
		if parts == nil {
			continue
		}
		first, _ := strconv.Atoi(parts[1])
		second, _ := strconv.Atoi(parts[3])
		switch {
		case parts[2] == "-" && len(parts[4]) == 2:
			return false, c.errorf("may have the day or the year first; save the dates as 2026-03-14 08:30")
		case first > 12 || parts[2] == ".":
			return true, nil
		case second > 12:
			return false, nil
		case first != second && doubtful == nil:
			doubtful = &cells[i]
		}
	}
	if doubtful != nil {
		return false, doubtful.errorf("may have the day or the month first; save the dates as 2026-03-14 08:30")
	}
	return true, nil
}
