//go:build linux

// Campaign runs one seeded schedule of faults over a circle of real gateways and
// devices, all in this process and on a virtual clock. It holds them to two rules:
//
//  1. Every acknowledged snapshot that was not forgotten restores exactly, as long as
//     its gateway's disk survives or, once it is safe, no more than n - k of its
//     holders are lost at a time.
//  2. Once a deadline has passed since the last fault (calm.go), no gateway claims more
//     than a census of the disks finds, and none is ok while its backups cannot proceed
//     or be restored (claims.go).
//
// The flow is schedule.run: create the circle, inject faults (each in a goroutine of its
// own), and wait for recovery. Then either burn an owner's home and restore all that the
// oracle lists, or destroy its holders. The monitor checks the second rule throughout.
//
// Lock order: home.controlMu, then schedule.lullMu or the laptop's job locks, then the
// short-lived mutexes of schedule, oracle, world, disk and journal, of which only one is
// held at a time, and last that of faultClock.
//
// It works only as the test beside it builds it. docs/contributing/testing.md has the method.
package main

import (
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/porch-backup/porch/internal/spare"
)

// skew is added to the date by the runtime that the test builds. Durations are
// not affected, just as when a router's clock is set.
var skew atomic.Int64

func main() {
	seed := flag.Uint64("seed", 1, "chooses the circle and its faults")
	dir := flag.String("dir", "", "an empty folder for the disks, the log and the report")
	idle := flag.Int("idle", 0, "measure instead the traffic of an idle circle of so many homes")
	flag.Parse()

	before := time.Now().Unix()
	skew.Add(int64(17 * 365 * 24 * time.Hour))
	virtualClock := time.Now().Unix() >= before+3600
	if !virtualClock || *dir == "" {
		fmt.Fprintln(os.Stderr, "run this through scripts/campaign, which gives it a virtual clock")
		os.Exit(2)
	}
	j := newJournal(*dir)
	time.AfterFunc(6*time.Hour, func() { j.failf(stuck, "the schedule does not end") })
	if *idle > 0 {
		measureIdle(*seed, *idle, j)
	} else {
		// With gone_after in seconds, few outages would last until a spare home steps in.
		if *seed%3 == 0 {
			spare.AwayBeats = 2
		}
		newSchedule(*seed, *dir, j).run()
	}
	j.end()
}

// verdict is the kind of a failure.
type verdict string

const (
	// broken means that the first rule does not hold.
	broken verdict = "lost"
	// untrue means that the second does not.
	untrue verdict = "untrue"
	// stuck means that something which should end by itself did not.
	stuck verdict = "stuck"
)

// report is how a schedule ended.
type report struct {
	Verdict verdict
	Failure string
	Counts  map[string]int
	Seconds int
}

// journal is the log of a schedule, which the gateways share, and its report.
type journal struct {
	dir   string
	began time.Time
	log   zerolog.Logger

	mu     sync.Mutex
	report report
}

func newJournal(dir string) *journal {
	j := &journal{dir: dir, began: time.Now(), report: report{Counts: map[string]int{}}}
	file, err := os.Create(filepath.Join(dir, "log"))
	must(err)
	j.log = zerolog.New(file).Hook(zerolog.HookFunc(func(e *zerolog.Event, _ zerolog.Level, _ string) {
		e.Int64("ms", time.Since(j.began).Milliseconds())
	}))
	return j
}

func (j *journal) notef(format string, args ...any) { j.log.Log().Msgf(format, args...) }

// count notes that something of a kind has happened.
func (j *journal) count(kind, format string, args ...any) {
	j.log.Log().Str("event", kind).Msgf(format, args...)
	j.tally(kind)
}

// tally is count without a line in the log.
func (j *journal) tally(kind string) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.report.Counts[kind]++
}

func (j *journal) tallied(kind string) int {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.report.Counts[kind]
}

// failf does not return.
func (j *journal) failf(v verdict, format string, args ...any) {
	j.notef("FAILED: "+format, args...)
	j.mu.Lock()
	j.report.Verdict, j.report.Failure = v, fmt.Sprintf(format, args...)
	j.mu.Unlock()
	j.end()
}

func (j *journal) end() {
	j.mu.Lock()
	j.report.Seconds = int(time.Since(j.began).Seconds())
	text, err := json.Marshal(j.report)
	must(err)
	must(os.WriteFile(filepath.Join(j.dir, "report"), text, 0o600))
	os.Exit(0)
}

// must is for the campaign's own work, which no fault touches.
func must(err error) {
	if err != nil {
		panic(err)
	}
}
