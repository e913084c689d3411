package events

import (
	"slices"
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

// record returns the last week of this run, by the clock as it is set now.
func (r *rates) record() record {
	r.add(r.total)
	run := record{From: wallTime(r.start).Unix(), To: time.Now().Unix()}
	for i := max(r.step+1-steps, 0); i <= r.step; i++ {
		length := min(step, time.Since(r.start)-time.Duration(i)*step)
		run.Samples = append(run.Samples, sample{
			Start: run.From + i*stepSeconds, Seconds: max(int64(length/time.Second), 1), Bytes: r.sent[i%steps],
		})
	}
	return run
}

// History is the last week of the line. The JSON names are an interface.
type History struct {
	// Start is when the first step began, in Unix seconds.
	Start       int64 `json:"start_unix"`
	StepSeconds int64 `json:"step_seconds"`
	// SendRates are mean bytes per second, oldest first. The last step is still
	// running, and those in which porchd did not run are nil.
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
	run := l.thisRunLocked()
	first := l.rates.step + 1 - steps
	h := History{Start: run.From + first*stepSeconds, StepSeconds: stepSeconds, Windows: []Window{}}
	// This run's samples stay apart from the others, since they are the chart's own steps.
	earlier := l.earlier.timeline(record{From: run.From, To: run.To}, l.clockSet)
	h.SendRates = meanRates(h.Start, slices.Concat(earlier.Samples, run.Samples))
	start := time.Unix(h.Start, 0)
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

// meanRates returns the rate in each step of the week from start, or nil for a step
// without a sample. A sample counts for the step that its middle is in.
func meanRates(start int64, samples []sample) []*int64 {
	sums := make([]sample, steps)
	for _, s := range samples {
		middle := s.Start + s.Seconds/2 - start
		if middle >= 0 && middle < weekSeconds {
			sums[middle/stepSeconds].Seconds += s.Seconds
			sums[middle/stepSeconds].Bytes += s.Bytes
		}
	}
	rates := make([]*int64, steps)
	for i, sum := range sums {
		if sum.Seconds > 0 {
			rates[i] = new(sum.Bytes / sum.Seconds)
		}
	}
	return rates
}
