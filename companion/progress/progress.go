// Package progress shows how a long job is going: as a bar that redraws itself
// on a terminal, and as a plain line now and then anywhere else.
//
// Track starts one goroutine, which polls the job's state and draws it. Display.mu
// is the only lock, and is not held while the state is polled.
package progress

import (
	"fmt"
	"io"
	"os"
	"strings"
	"sync"
	"time"

	"golang.org/x/term"

	"github.com/porch-backup/porch/internal/units"
)

// State is a job at one moment.
type State struct {
	Done, Total int64 // in bytes; a Total of zero is unknown
	Detail      string
}

// Display owns a stream while jobs run, so that messages never land in the
// middle of a bar. It is safe for concurrent use.
type Display struct {
	out   io.Writer
	width func() int // nil unless out is a terminal

	mu        sync.Mutex
	drawn     bool
	waiting   string
	lastShown map[string]time.Time // by reason for waiting
}

// New makes a display on out.
func New(out io.Writer) *Display {
	d := &Display{out: out, lastShown: map[string]time.Time{}}
	if f, ok := out.(*os.File); ok && term.IsTerminal(int(f.Fd())) && os.Getenv("TERM") != "dumb" {
		d.width = func() int {
			if width, _, err := term.GetSize(int(f.Fd())); err == nil && width > 0 {
				return width
			}
			return 80
		}
	}
	return d
}

// Printf writes a line.
func (d *Display) Printf(format string, args ...any) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.eraseLocked()
	fmt.Fprintf(d.out, format+"\n", args...)
}

func (d *Display) eraseLocked() {
	if d.drawn {
		fmt.Fprintf(d.out, "\r%*s\r", d.width()-1, "")
		d.drawn = false
	}
}

// Waiting gives the reason why nothing moves, or "" when things move again. A
// reason that keeps coming back is not repeated each time.
func (d *Display) Waiting(reason string) {
	const quiet = 10 * time.Minute
	withoutDigits := strings.Map(func(r rune) rune {
		if r >= '0' && r <= '9' {
			return -1
		}
		return r
	}, reason)
	d.mu.Lock()
	d.waiting = reason
	say := reason != "" && time.Since(d.lastShown[withoutDigits]) > quiet
	if say {
		d.lastShown[withoutDigits] = time.Now()
	}
	d.mu.Unlock()
	if say {
		d.Printf("Waiting: %s", reason)
	}
}

// IsWaiting reports whether the last call of Waiting gave a reason.
func (d *Display) IsWaiting() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.waiting != ""
}

// Track shows a job until stop is called.
func (d *Display) Track(state func() State) (stop func()) {
	const tick, ticksPerLine = 200 * time.Millisecond, 50
	quit := make(chan struct{})
	done := make(chan struct{})
	go func() {
		defer close(done)
		ticker := time.NewTicker(tick)
		defer ticker.Stop()
		var m meter
		m.rate(time.Now(), state().Done)
		shown := State{Done: -1}
		for ticks := 1; ; ticks++ {
			select {
			case <-quit:
				return
			case now := <-ticker.C:
				s := state()
				rate := m.rate(now, s.Done)
				if d.width != nil {
					d.draw(s, rate)
				} else if ticks%ticksPerLine == 0 && s != shown {
					d.Printf("%s", s.describe(rate))
					shown = s
				}
			}
		}
	}()
	return sync.OnceFunc(func() {
		close(quit)
		<-done
		d.mu.Lock()
		defer d.mu.Unlock()
		d.eraseLocked()
	})
}

func (d *Display) draw(s State, rate float64) {
	width := d.width() - 1
	line := s.line(rate, width)
	d.mu.Lock()
	defer d.mu.Unlock()
	fmt.Fprintf(d.out, "\r%-*.*s", width, width, line)
	d.drawn = true
}

// line is describe behind a bar, where there is a total and room.
func (s State) line(rate float64, width int) string {
	text := s.describe(rate)
	cells := min(max(width-70, 10), 30)
	if s.Total <= 0 || width < 60 {
		return text
	}
	full := int(s.share() * float64(cells))
	return "[" + strings.Repeat("#", full) + strings.Repeat("-", cells-full) + "] " + text
}

func (s State) share() float64 { return min(max(float64(s.Done)/float64(s.Total), 0), 1) }

func (s State) describe(rate float64) string {
	parts := []string{units.Size(s.Done).String()}
	if s.Total > 0 {
		parts[0] = fmt.Sprintf("%d%% %s of %s", int(100*s.share()), parts[0], units.Size(max(s.Total, s.Done)))
	}
	if rate >= 1 {
		parts = append(parts, units.Rate(rate).String())
		if left := float64(s.Total-s.Done) / rate; left > 0 && left < 1e9 {
			parts = append(parts, Roughly(time.Duration(left*float64(time.Second)))+" left")
		}
	}
	if s.Detail != "" {
		parts = append(parts, s.Detail)
	}
	return strings.Join(parts, ", ")
}

// Roughly prints a duration to two units.
func Roughly(d time.Duration) string {
	switch {
	case d >= units.Day:
		d = d.Round(time.Hour)
	case d >= time.Hour:
		d = d.Round(time.Minute)
	default:
		d = max(d.Round(time.Second), time.Second)
	}
	return units.Duration(d).String()
}

// meter averages a rate over the most recent part of a job. That part grows
// with the job, since one that waits on an uplink moves in rare bursts.
type meter struct {
	last          time.Time
	done          int64
	age           float64
	bytes, period float64 // both fade with time
}

func (m *meter) rate(now time.Time, done int64) float64 {
	// A long gap is a computer asleep, which says nothing of the rate.
	if step := now.Sub(m.last).Seconds(); step > 0 && step < 60 {
		m.age += step
		keep := max(0, 1-step/min(max(m.age/2, 10), 3600))
		m.bytes = m.bytes*keep + float64(max(0, done-m.done))
		m.period = m.period*keep + step
	}
	m.last = now
	m.done = done
	if m.period == 0 {
		return 0
	}
	return m.bytes / m.period
}
