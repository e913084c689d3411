package status

import (
	"fmt"
	"io"
	"time"

	"github.com/porch-backup/porch/internal/units"
)

// SecondsTo is how long until all that the gateway has taken reaches a stage,
// at the pace of the last half minute. It is 0 for a stage that is reached, and
// nil while nothing moves. Offloading waits for others' computers, so it has none.
type SecondsTo struct {
	Offsite *int64 `json:"offsite"`
	Safe    *int64 `json:"safe"`
}

func (s Status) printLine(w io.Writer) {
	line := s.WAN
	fmt.Fprintf(w, "Line\t%s sent and %s received since the start", units.Size(line.SentBytes), units.Size(line.ReceivedBytes))
	if line.MonthlyCap > 0 {
		fmt.Fprintf(w, "; %s of %s this month", line.MonthBytes, line.MonthlyCap)
	}
	fmt.Fprintf(w, "\nUpload\t%s now; %s\n", line.SendRate, line.Pace())
	switch to := s.Protection.SecondsTo; {
	case to.Offsite != nil && *to.Offsite > 0 && to.Safe != nil:
		fmt.Fprintf(w, "Estimate\toffsite in %s, safe in %s\n", roughly(*to.Offsite), roughly(*to.Safe))
	case to.Safe != nil && *to.Safe > 0:
		fmt.Fprintf(w, "Estimate\tsafe in %s\n", roughly(*to.Safe))
	case to.Offsite != nil && *to.Offsite > 0:
		fmt.Fprintf(w, "Estimate\toffsite in %s\n", roughly(*to.Offsite))
	}
}

func roughly(seconds int64) string {
	left := time.Duration(seconds) * time.Second
	switch {
	case left < time.Minute:
		return "under a minute"
	case left < 10*time.Hour:
		left = left.Round(time.Minute)
	case left < 10*units.Day:
		left = left.Round(time.Hour)
	default:
		left = left.Round(units.Day)
	}
	return "about " + units.Duration(left).String()
}
