// Package events is a gateway's recent past: what changed, in plain words, and
// how fast it sent. It learns both by comparing one status with the last.
//
// It is read from memory. Its owner decides when to Save it, and the next process
// calls Load. The times of this process are kept by the monotonic clock and dated
// only when read, so what happened before the router learnt the date is still
// dated right. earlierRuns says how stored times meet a clock that may be wrong.
package events

import (
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/porch-backup/porch/agent/status"
)

// Event is one change. The JSON names are an interface.
type Event struct {
	Time  int64        `json:"time_unix"`
	Level status.Level `json:"level"`
	Text  string       `json:"text"`

	at time.Time
}

const maxEvents = 100

// Log is safe for concurrent use. Its zero value is empty.
type Log struct {
	mu       sync.Mutex
	detector changeDetector
	events   []Event
	rates    rates

	clockSet bool // by the last status
	earlier  earlierRuns
	loaded   bool
	// changes counts what is worth a Save, and savedChanges how much of it the file has.
	changes, savedChanges int
}

// Observe takes the next status.
func (l *Log) Observe(s status.Status) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.rates.add(s.WAN.SentBytes)
	if l.clockSet != s.WAN.ClockSet {
		l.clockSet = s.WAN.ClockSet
		l.changes++
	}
	for _, e := range l.detector.next(s) {
		l.addLocked(e)
	}
}

// Note records something that no status shows.
func (l *Log) Note(level status.Level, text string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.addLocked(Event{Level: level, Text: text})
}

// addLocked keeps only the latest of equal events, so that one flapping home
// or hourly backup cannot push out all the rest.
func (l *Log) addLocked(e Event) {
	e.at = time.Now()
	e.Text = strings.ToValidUTF8(e.Text, "?") // or the file could not be read back
	l.changes++
	l.events = slices.DeleteFunc(l.events, func(old Event) bool { return old.Text == e.Text })
	l.events = append(l.events[max(0, len(l.events)+1-maxEvents):], e)
}

// Recent returns the events, newest first.
func (l *Log) Recent() []Event {
	l.mu.Lock()
	defer l.mu.Unlock()
	all := l.earlier.timeline(l.thisRunLocked(), l.clockSet).Events
	recent := make([]Event, 0, len(all))
	for _, e := range slices.Backward(all) {
		recent = append(recent, Event{Time: e.Time, Level: e.Level, Text: e.Text})
	}
	return recent
}

// thisRunLocked returns what this process has recorded, by the clock as it is set now.
func (l *Log) thisRunLocked() record {
	run := l.rates.record()
	for _, e := range l.events {
		run.Events = append(run.Events, storedEvent{wallTime(e.at).Unix(), e.Level, e.Text})
	}
	return run
}

// wallTime returns what the wall clock, as it is set now, showed at a moment.
func wallTime(at time.Time) time.Time { return time.Now().Add(-time.Since(at)) }
