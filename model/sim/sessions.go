// Package sim is the seeded simulator behind porch-plan. It drives the decisions
// of package model in virtual time, counted in hours. porchd never links it.
package sim

import (
	"math"
	"math/rand/v2"
	"slices"
	"sort"
	"time"
)

const (
	hoursPerDay   = 24.0
	hoursPerMonth = 30 * hoursPerDay
	hoursPerYear  = 365 * hoursPerDay
)

// never is the time of what does not happen within a run.
var never = math.Inf(1)

// stream returns one of a seed's independent sources of randomness. Runs that
// are compared draw their nodes and their requests from the same streams.
func stream(seed uint64, name int) *rand.Rand {
	return rand.New(rand.NewPCG(seed, uint64(name)))
}

// span is the time from start up to, but not including, end.
type span struct{ start, end float64 }

// timeline lists when a node is online, in order and without touching spans.
type timeline []span

// next returns the first span that ends after t, cut to begin no earlier than t.
func (l timeline) next(t float64) span {
	i := sort.Search(len(l), func(i int) bool { return l[i].end > t })
	if i == len(l) {
		return span{never, never}
	}
	return span{max(l[i].start, t), l[i].end}
}

func (l timeline) online(t float64) bool { return l.next(t).start == t }

// share is the part of the time up to horizon for which the node is online.
func (l timeline) share(horizon float64) float64 {
	sum := 0.0
	for _, s := range l {
		sum += max(min(s.end, horizon)-max(s.start, 0), 0)
	}
	return sum / horizon
}

// merge makes a timeline of spans in any order, reusing their memory.
func merge(spans []span) timeline {
	sort.Slice(spans, func(i, j int) bool { return spans[i].start < spans[j].start })
	l := timeline(spans[:0])
	for _, s := range spans {
		if last := len(l) - 1; last >= 0 && s.start <= l[last].end {
			l[last].end = max(l[last].end, s.end)
		} else if s.end > s.start {
			l = append(l, s)
		}
	}
	return l
}

func (l timeline) or(other timeline) timeline { return merge(slices.Concat(l, other)) }

// gaps returns the rest of the time from 0 on.
func (l timeline) gaps() timeline {
	var out []span
	from := 0.0
	for _, s := range l {
		out = append(out, span{from, s.start})
		from = s.end
	}
	return merge(append(out, span{from, never}))
}

// Class is a kind of node, known by when it is online.
type Class struct {
	Name string
	// Availability is the stated share of time online, from which codes are chosen.
	Availability float64

	draw func(rng *rand.Rand, node int, horizon float64) timeline
}

func (c Class) timelines(rng *rand.Rand, nodes int, horizon float64) []timeline {
	all := make([]timeline, nodes)
	for i := range all {
		all[i] = c.draw(rng, i, horizon)
	}
	return all
}

// length draws the hours of a session or an absence.
type length func(*rand.Rand) float64

func logNormal(mean, deviation float64) length {
	return func(rng *rand.Rand) float64 { return math.Exp(mean + deviation*rng.NormFloat64()) }
}

func exponential(mean float64) length {
	return func(rng *rand.Rand) float64 { return mean * rng.ExpFloat64() }
}

// alternating nodes begin with a fresh session or absence. For the log-normal
// classes the steady state is of no use: in it, most absent Jabber users have
// been away for decades.
func alternating(name string, availability float64, online, offline length) Class {
	return Class{name, availability, func(rng *rand.Rand, _ int, horizon float64) timeline {
		var spans []span
		t := 0.0
		if rng.Float64() >= availability {
			t = offline(rng)
		}
		for t < horizon {
			s := span{t, t + online(rng)}
			spans = append(spans, s)
			t = s.end + offline(rng)
		}
		return merge(spans)
	}}
}

// Exponential is the class of the Markov model, with these mean lengths.
func Exponential(online, offline time.Duration) Class {
	on, off := online.Hours(), offline.Hours()
	return alternating("exponential", on/(on+off), exponential(on), exponential(off))
}
