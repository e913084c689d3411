package scheduler

import (
	"errors"
	"fmt"
	"strings"

	"github.com/porch-backup/porch/internal/units"
)

// Limit is a rate in bytes per second on the wire, or one of three words. It
// is a flag.Value.
type Limit int64

// The limits that are not rates.
const (
	Auto      Limit = 0  // whatever the household leaves
	Unlimited Limit = -1 // as fast as possible, whoever minds
	Off       Limit = -2 // no blocks at all
)

// Set reads "auto", "unlimited", "off" or a rate such as "8mbit".
func (l *Limit) Set(text string) error {
	switch strings.ToLower(strings.TrimSpace(text)) {
	case "auto":
		*l = Auto
	case "unlimited":
		*l = Unlimited
	case "off":
		*l = Off
	case "0":
		return errors.New("0 could mean either; write off or unlimited")
	default:
		rate, err := units.ParseRate(text)
		if err != nil {
			return fmt.Errorf("%w; auto, unlimited and off are allowed too", err)
		}
		if rate < lowestRate {
			return errors.New("a rate must be at least 16kbit; to stop transfers, write off")
		}
		*l = Limit(rate)
	}
	return nil
}

func (l Limit) String() string {
	switch l {
	case Auto:
		return "auto"
	case Unlimited:
		return "unlimited"
	case Off:
		return "off"
	}
	return units.Rate(l).String()
}

// Type names the value in help texts.
func (Limit) Type() string { return "auto|RATE" }

// Limits is everything that the owner may say about the use of the line.
type Limits struct {
	Upload, Download Limit
	Timetable        Timetable  // overrides Upload
	Floor            units.Rate // under which Auto never takes the upload
	Relay            Limit      // for all pairs together
	Cap              units.Size // per month, both directions together; 0 for none
	CapDay           int        // of the month, on which the count starts again
}
