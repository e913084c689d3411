package sim

import (
	"slices"

	"github.com/porch-backup/porch/internal/spare"
	"github.com/porch-backup/porch/model"
)

// Holiday is small circles in which every home backs up once a day, while some of its holders
// are away. Nobody leaves for good, and no holder is replaced.
type Holiday struct {
	Seed uint64
	// Homes back up. Each has holders and spare homes of its own.
	Homes, Days int
	Routers     Class
	Code        model.Code
	// Spares is how many members have no slot in a home's group.
	Spares int
}

// HolidayResult is how long the backups took, and what that cost.
type HolidayResult struct {
	// Safe has the hours until each was safe.
	Safe Samples
	// Extra is the blocks that went to a spare, and later on to their holder, as a share
	// of the n that each backup has.
	Extra float64
}

const (
	// sendHours is how long a backup's blocks take once both homes are on.
	sendHours = 0.25
	// beatHours is the default heartbeat.
	beatHours = 1.0 / 60
	// lastWaitDays is for how long the run goes on after the last backup.
	lastWaitDays = 60
)

func (l timeline) and(other timeline) timeline { return l.gaps().or(other.gaps()).gaps() }

// after returns the parts of the spans that come so long after their starts.
func (l timeline) after(hours float64) timeline {
	spans := slices.Clone(l)
	for i := range spans {
		spans[i].start += hours
	}
	return merge(spans)
}

// holidayOwner is one home's view of its holders and spares.
type holidayOwner struct {
	code model.Code
	// holders has when each can be sent a block, and spares when each could stand in for each slot.
	holders []timeline
	spares  [][]timeline
	// stints has each spare's last slot. It takes no other until its blocks are back.
	stints []stint
}

type stint struct {
	slot  int
	until float64
}

// Run simulates each home in turn. Runs that differ only in Spares have the same backups and holders.
func (h Holiday) Run() HolidayResult {
	horizon := float64(h.Days+lastWaitDays) * hoursPerDay
	owners := h.Routers.timelines(stream(h.Seed, 0), h.Homes, horizon)
	holders := h.Routers.timelines(stream(h.Seed, 1), h.Homes*h.Code.N, horizon)
	spares := h.Routers.timelines(stream(h.Seed, 2), h.Homes*h.Spares, horizon)
	rng := stream(h.Seed, 3)
	var waits []float64
	atSpares := 0
	for i, online := range owners {
		o := newHolidayOwner(h.Code, online, holders[i*h.Code.N:][:h.Code.N], spares[i*h.Spares:][:h.Spares])
		for day := range h.Days {
			at := (float64(day) + rng.Float64()) * hoursPerDay
			if online.online(at) {
				safe, extra := o.backUp(at)
				waits = append(waits, safe-at)
				atSpares += extra
			}
		}
	}
	return HolidayResult{Safe: sorted(waits), Extra: ratio(atSpares, len(waits)*h.Code.N)}
}

func newHolidayOwner(code model.Code, online timeline, holders, spares []timeline) *holidayOwner {
	o := &holidayOwner{code: code, spares: make([][]timeline, len(spares)), stints: make([]stint, len(spares))}
	for _, holder := range holders {
		o.holders = append(o.holders, online.and(holder))
		// A gateway counts an absence only from its own start.
		longAway := online.and(holder.gaps()).after(float64(spare.AwayBeats) * beatHours)
		for i, s := range spares {
			o.spares[i] = append(o.spares[i], longAway.and(s))
		}
	}
	return o
}

// backUp returns when a backup is safe, and how many of its blocks go to spares.
func (o *holidayOwner) backUp(at float64) (safe float64, atSpares int) {
	sent := make([]float64, o.code.N)
	for slot, holder := range o.holders {
		sent[slot] = holder.next(at).start
	}
	inOrder := sorted(slices.Clone(sent))
	placed := 1
	for !spare.MaySend(placed, o.code.K) {
		placed++
	}
	from := inOrder[placed-1] + sendHours
	covered := make([]bool, o.code.N)
	for i, windows := range o.spares {
		best, bestAt := -1, never
		for slot, window := range windows {
			free := from
			if o.stints[i].slot != slot {
				free = max(from, o.stints[i].until)
			}
			if t := window.next(free).start; !covered[slot] && t < min(sent[slot], bestAt) {
				best, bestAt = slot, t
			}
		}
		if best >= 0 {
			o.stints[i] = stint{slot: best, until: sent[best] + sendHours}
			sent[best] = bestAt
			covered[best] = true
			atSpares++
		}
	}
	return slices.Max(sent) + sendHours, atSpares
}
