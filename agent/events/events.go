// Package events is a gateway's recent past: what changed, in plain words, and
// how fast it sent. It learns both by comparing one status with the last.
//
// All of it is in memory, since flash wears and the data disk should sleep.
// Times are kept by the monotonic clock and dated only when read, so what
// happened before the router learnt the date is still dated right.
package events

import (
	"slices"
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
}

// Observe takes the next status.
func (l *Log) Observe(s status.Status) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.rates.add(s.WAN.SentBytes)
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
	l.events = slices.DeleteFunc(l.events, func(old Event) bool { return old.Text == e.Text })
	l.events = append(l.events[max(0, len(l.events)+1-maxEvents):], e)
}

// Recent returns the events, newest first.
func (l *Log) Recent() []Event {
	l.mu.Lock()
	defer l.mu.Unlock()
	recent := make([]Event, 0, len(l.events))
	for _, e := range slices.Backward(l.events) {
		e.Time = wallTime(e.at).Unix()
		recent = append(recent, e)
	}
	return recent
}

// wallTime returns what the wall clock, as it is set now, showed at a moment.
func wallTime(at time.Time) time.Time { return time.Now().Add(-time.Since(at)) }
