package scheduler

import "time"

// Memory is what a scheduler must not forget in a reboot.
type Memory struct {
	Month  int   `cbor:"1,keyasint"` // being counted: the year times 12, plus the month from 0
	Used   int64 `cbor:"2,keyasint"` // in it, in both directions
	Paused bool  `cbor:"3,keyasint"`
	Until  int64 `cbor:"4,keyasint"` // Unix time at which the pause ends; 0 for never
}

// staleClockGrace is how long the clock may show an earlier month than the one being
// counted before it is believed. A router boots with a stale clock, and must
// not start a new month's count because of that.
const staleClockGrace = 24 * time.Hour

// meter counts a month's traffic.
type meter struct {
	Memory
	behind time.Duration // how long the clock has shown an earlier month
}

// monthOf returns the month that holds at a local time, where months start on
// the given day, or on their last if they are shorter.
func monthOf(now time.Time, day int) int {
	month := now.Year()*12 + int(now.Month()) - 1
	if now.Before(monthStart(month, day, now.Location())) {
		month--
	}
	return month
}

func monthStart(month, day int, zone *time.Location) time.Time {
	year := month / 12
	of := time.Month(month%12 + 1)
	last := time.Date(year, of+1, 0, 12, 0, 0, 0, zone).Day()
	return time.Date(year, of, min(max(day, 1), last), 0, 0, 0, 0, zone)
}

// advance starts a new month when its time has come.
func (m *meter) advance(now time.Time, day int, elapsed time.Duration) {
	switch month := monthOf(now, day); {
	case month > m.Month:
		m.Month = month
		m.Used = 0
		m.behind = 0
	case month == m.Month:
		m.behind = 0
	default:
		m.behind += elapsed
		if m.behind > staleClockGrace {
			m.Month = month
			m.behind = 0
		}
	}
}

// endPause needs no clock that has been set: a stale one only makes a pause longer.
func (m *meter) endPause(now time.Time) {
	if m.Until != 0 && now.Unix() >= m.Until {
		m.Paused = false
		m.Until = 0
	}
}
