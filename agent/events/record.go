package events

import (
	"slices"
	"time"

	"github.com/porch-backup/porch/agent/status"
)

const (
	stepSeconds = int64(step / time.Second)
	weekSeconds = steps * stepSeconds
	// maxSamples is a week of the shortest pairs of samples that join leaves apart.
	maxSamples = 2*int(steps) + 2
)

// record is the events and the traffic of a span of time, oldest first. All its times
// are Unix seconds by one clock, which may have been wrong.
type record struct {
	From    int64         `cbor:"1,keyasint"`
	To      int64         `cbor:"2,keyasint"`
	Events  []storedEvent `cbor:"3,keyasint,omitempty"`
	Samples []sample      `cbor:"4,keyasint,omitempty"`
}

type storedEvent struct {
	Time  int64        `cbor:"1,keyasint"`
	Level status.Level `cbor:"2,keyasint"`
	Text  string       `cbor:"3,keyasint"`
}

// sample is the bytes sent in one step, or in the part of it for which porchd ran.
type sample struct {
	Start   int64 `cbor:"1,keyasint"`
	Seconds int64 `cbor:"2,keyasint"`
	Bytes   int64 `cbor:"3,keyasint"`
}

func (s sample) end() int64 { return s.Start + s.Seconds }

func (r record) isEmpty() bool { return len(r.Events) == 0 && len(r.Samples) == 0 }

// endingAt returns a copy of the record, moved in time so that it ends at end.
func (r record) endingAt(end int64) record {
	shift := end - r.To
	moved := record{From: r.From + shift, To: end, Events: slices.Clone(r.Events), Samples: slices.Clone(r.Samples)}
	for i := range moved.Events {
		moved.Events[i].Time += shift
	}
	for i := range moved.Samples {
		moved.Samples[i].Start += shift
	}
	return moved
}

// join returns one record of two, cut down to what the page can show. Its size is
// bounded however often the gateway restarts.
func join(earlier, later record) record {
	if earlier.isEmpty() {
		return later
	}
	joined := record{From: earlier.From, To: later.To}
	for _, e := range slices.Concat(earlier.Events, later.Events) {
		joined.Events = slices.DeleteFunc(joined.Events, func(old storedEvent) bool { return old.Text == e.Text })
		joined.Events = append(joined.Events, e)
	}
	joined.Events = lastOf(joined.Events, maxEvents)

	for _, s := range slices.Concat(earlier.Samples, later.Samples) {
		last := len(joined.Samples) - 1
		if last >= 0 && s.end()-joined.Samples[last].Start <= stepSeconds {
			joined.Samples[last].Seconds = s.end() - joined.Samples[last].Start
			joined.Samples[last].Bytes += s.Bytes
		} else if s.end() > joined.To-weekSeconds {
			joined.Samples = append(joined.Samples, s)
		}
	}
	joined.Samples = lastOf(joined.Samples, maxSamples)
	return joined
}

func lastOf[T any](list []T, most int) []T { return list[max(0, len(list)-most):] }

// earlierRuns is what the gateway recorded before this process. It is the stored file.
type earlierRuns struct {
	// Dated was recorded by a clock that was set.
	Dated record `cbor:"1,keyasint"`
	// Undated came after it, while the date was not known. Only the distances
	// between its times mean anything.
	Undated record `cbor:"2,keyasint"`
}

// withUndated returns this run with the undated runs put just before it.
func (e earlierRuns) withUndated(thisRun record) record {
	return join(e.Undated.endingAt(thisRun.From), thisRun)
}

// agreesWith reports whether the dated runs can have come before recent, by the present clock.
func (e earlierRuns) agreesWith(recent record, clockSet bool) bool {
	if e.Dated.isEmpty() {
		return true
	}
	downtime := recent.From - e.Dated.To
	if downtime < 0 {
		return false
	}
	return clockSet || downtime < weekSeconds
}

// timeline returns all that is known, by the present clock. While that clock disagrees
// with the dated runs, they are shown as if the gateway had restarted at once, which
// keeps their order and roughly their ages.
func (e earlierRuns) timeline(thisRun record, clockSet bool) record {
	recent := e.withUndated(thisRun)
	if e.agreesWith(recent, clockSet) {
		return join(e.Dated, recent)
	}
	return join(e.Dated.endingAt(recent.From), recent)
}

// clockTrial is how long a clock that counts as set must disagree with the stored dates
// before it is believed. A machine without clock_file may boot in 1970 and learn the date later.
const clockTrial = int64(time.Hour / time.Second)

// plus returns what to store once thisRun is over. A doubtful clock changes no stored date.
func (e earlierRuns) plus(thisRun record, clockSet bool) earlierRuns {
	recent := e.withUndated(thisRun)
	ranLong := thisRun.To-thisRun.From >= clockTrial
	believable := ranLong || e.agreesWith(recent, clockSet)
	if clockSet && believable {
		return earlierRuns{Dated: e.timeline(thisRun, clockSet)}
	}
	return earlierRuns{Dated: e.Dated, Undated: recent}
}
