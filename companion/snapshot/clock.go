package snapshot

import (
	"fmt"
	"slices"
	"time"
)

// clockSlack is the step back in time that is put down to a clock's ordinary corrections.
const clockSlack = 5 * time.Minute

// earliestDate is well before Porch was written. A clock that has lost its battery often falls back further.
var earliestDate = time.Date(2023, 1, 1, 0, 0, 0, 0, time.UTC)

// Misdated returns those of a list, given oldest first, whose times cannot be
// right: they lie after now or before Porch existed, or contradict the order in
// which they were made.
// A zero now stands for a clock that cannot be trusted itself.
//
// Of two snapshots in the wrong order, the later-made is blamed, so that a
// doubt never passes a new snapshot off as an old one. Only a long run of
// snapshots can show that the few before it were dated ahead.
func Misdated(list []*Snapshot, now time.Time) map[*Snapshot]bool {
	const minRun, majority = 5, 3
	misdated := map[*Snapshot]bool{}
	var trusted []*Snapshot
	for i, s := range list {
		inFuture := !now.IsZero() && s.Time.After(now.Add(clockSlack))
		if inFuture || s.Time.Before(earliestDate) {
			misdated[s] = true
			continue
		}
		fits := len(trusted) // how many of the trusted are dated before s
		for fits > 0 && datedBefore(s, trusted[fits-1]) {
			fits--
		}
		if ahead := trusted[fits:]; len(ahead) > 0 {
			run := 0
			for i+run < len(list) && datedBefore(list[i+run], ahead[0]) {
				run++
			}
			outvoted := fits > 0 && run >= minRun && run >= majority*len(ahead)
			if !outvoted {
				misdated[s] = true
				continue
			}
			for _, other := range ahead {
				misdated[other] = true
			}
		}
		trusted = append(trusted[:fits], s)
	}
	return misdated
}

func datedBefore(a, b *Snapshot) bool { return a.Time.Add(clockSlack).Before(b.Time) }

// madeBy returns the start of a list, oldest first, that is known to have been
// made by a time, and notes on the misdated snapshots that might have been.
func madeBy(list []*Snapshot, until, now time.Time) (made []*Snapshot, notes []string) {
	clock := now
	if until.After(now.Add(48 * time.Hour)) {
		clock = time.Time{} // whoever names that date knows better than this computer
	}
	misdated := Misdated(list, clock)
	// Whatever its date, a snapshot was made before those that follow it.
	end := 0
	for i, s := range list {
		if !misdated[s] && !s.Time.After(until) {
			end = i + 1
		}
	}
	doubtful := list[end:]
	if next := slices.IndexFunc(doubtful, func(s *Snapshot) bool { return !misdated[s] }); next >= 0 {
		doubtful = doubtful[:next]
	} else {
		reference := list[max(end-1, 0)].Time
		clockIsPlausible := now.After(earliestDate) && !now.Before(reference)
		if clockIsPlausible && !until.Before(now) {
			return list, nil // and all were made before now
		}
	}
	if n := len(doubtful); n > 0 {
		note := fmt.Sprintf("snapshot %s is dated %s, which cannot be right, so it was passed over", doubtful[0].ID(), doubtful[0].When())
		if n > 1 {
			note += fmt.Sprintf(" with the %d after it", n-1)
		}
		notes = append(notes, note+"; `porch snapshots` lists them all in the order in which they were made")
	}
	return list[:end], notes
}
