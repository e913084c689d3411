package sim

import (
	"math"
	"math/rand/v2"
)

// The log-normal fits of four public traces of computers, and of one of
// residential gateways, in hours. All but Jabber's and the gateways' are the
// Failure Trace Archive's.
var (
	Jabber    = alternating("Jabber", 0.27, logNormal(1.16, 3.25), logNormal(1.64, 3.54))
	Skype     = alternating("Skype", 0.50, logNormal(1.60, 1.57), logNormal(1.40, 1.73))
	Microsoft = alternating("Microsoft", 0.80, logNormal(2.62, 1.84), logNormal(1.42, 1.54))
	DNS       = alternating("DNS", 0.98, logNormal(3.25, 2.33), logNormal(0.91, 1.64))

	// No fit of the gateways' absences is published. They get the deviation of the
	// sessions, and the mean that gives the measured 86%.
	Gateway = alternating("gateway fit", 0.86, logNormal(2.65, 2.29), logNormal(2.65+math.Log(0.14/0.86), 2.29))
)

// AlwaysOn nodes are never away.
var AlwaysOn = Class{"always on", 1, func(*rand.Rand, int, float64) timeline { return timeline{{0, never}} }}

// Households is a made-up population of routers. All have an outage a month,
// of two hours at the median. One in five is switched off for eight hours each
// night. One in three is unplugged for six weekends a year and for two holidays
// of one to three weeks.
var Households = Class{"households", 0.9, func(rng *rand.Rand, _ int, horizon float64) timeline {
	var away []span
	every := func(mean float64, lasts length) {
		for t := mean * rng.ExpFloat64(); t < horizon; t += mean * rng.ExpFloat64() {
			away = append(away, span{t, t + lasts(rng)})
		}
	}
	every(hoursPerMonth, logNormal(math.Log(2), 1.5))
	if rng.IntN(5) == 0 {
		for t := 22 + 3*rng.Float64(); t < horizon; t += hoursPerDay {
			away = append(away, span{t, t + 8})
		}
	}
	if rng.IntN(3) == 0 {
		every(hoursPerYear/6, func(rng *rand.Rand) float64 { return (2 + rng.Float64()) * hoursPerDay })
		every(hoursPerYear/2, func(rng *rand.Rand) float64 { return (7 + 14*rng.Float64()) * hoursPerDay })
	}
	return merge(away).gaps()
}}

// Daily is a made-up population that keeps office hours: one session a day, of
// the length that gives the availability, centred on 15:00 give or take 4 hours.
func Daily(availability float64) Class {
	return Class{"daily rhythm", availability, func(rng *rand.Rand, _ int, horizon float64) timeline {
		var spans []span
		for day := 0.0; day < horizon; day += hoursPerDay {
			middle, half := day+15+4*rng.NormFloat64(), availability*hoursPerDay/2
			spans = append(spans, span{middle - half, middle + half})
		}
		return merge(spans)
	}}
}
