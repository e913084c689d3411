package events

import (
	"time"

	"github.com/porch-backup/porch/internal/units"
)

const (
	step  = 10 * time.Minute
	steps = int64(7 * units.Day / step)
)

// rates is a ring of the bytes sent in each step since the start.
type rates struct {
	start time.Time
	step  int64 // the one being filled
	total int64
	sent  [steps]int64
}

func (r *rates) add(total int64) {
	if r.start.IsZero() {
		r.start = time.Now()
		r.total = total
	}
	for r.step < int64(time.Since(r.start)/step) {
		r.step++
		r.sent[r.step%steps] = 0
	}
	r.sent[r.step%steps] += total - r.total
	r.total = total
}

// History is the last week of the line. The JSON names are an interface.
type History struct {
	// Start is when the first step began, in Unix seconds.
	Start       int64 `json:"start_unix"`
	StepSeconds int64 `json:"step_seconds"`
	// SendRates are mean bytes per second, oldest first. The last step is still
	// running, and those from before porchd started are nil.
	SendRates []*int64 `json:"send_rates"`
	// Windows are the timetable as it is set now, laid over the same week.
	Windows []Window `json:"windows"`
}

// Window is a time in which the timetable sets the upload's limit.
type Window struct {
	From  int64  `json:"from_unix"`
	To    int64  `json:"to_unix"`
	Limit string `json:"limit"`
}

// History returns the last week. limitAt returns the timetable's limit at a time, or "".
func (l *Log) History(limitAt func(time.Time) string) History {
	l.mu.Lock()
	defer l.mu.Unlock()
	r := &l.rates
	r.add(r.total)
	first := r.step + 1 - steps
	start := wallTime(r.start).Add(time.Duration(first) * step)
	h := History{Start: start.Unix(), StepSeconds: int64(step / time.Second), SendRates: make([]*int64, steps), Windows: []Window{}}
	for i := max(first, 0); i <= r.step; i++ {
		length := min(step, time.Since(r.start)-time.Duration(i)*step)
		h.SendRates[i-first] = new(int64(float64(r.sent[i%steps]) / max(length.Seconds(), 1)))
	}
	for at := start.Truncate(step); at.Before(time.Now()); at = at.Add(step) {
		limit := limitAt(at)
		last := len(h.Windows) - 1
		to := at.Add(step).Unix()
		switch {
		case limit == "":
		case last >= 0 && h.Windows[last].To == at.Unix() && h.Windows[last].Limit == limit:
			h.Windows[last].To = to
		default:
			h.Windows = append(h.Windows, Window{at.Unix(), to, limit})
		}
	}
	return h
}
