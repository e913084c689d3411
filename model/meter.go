package model

import "math"

const (
	// PriorAvailability is assumed of a home that has not been measured yet.
	PriorAvailability = 0.8

	// At the default heartbeat of a minute the prior weighs as much as three
	// days of measurement, and the meter remembers about a month.
	meterPriorBeats  = 3 * 24 * 60
	meterMemoryBeats = 30 * 24 * 60
)

// Meter measures one holder's availability. The zero Meter is a new home's, and
// reads [PriorAvailability]. Its fields are exported so that it can be stored.
type Meter struct {
	// Up and Beats count heartbeats, older ones with less weight.
	Up, Beats float64
}

// Observe records so many heartbeat periods during which a share of the
// holder's blocks could be read: 0 while its gateway was away, 1 while all were
// on the gateway or on waking devices, and in between when some sat on a
// sleeping device. One call for many periods equals many calls for one.
func (m *Meter) Observe(share, beats float64) {
	if !(beats > 0) || math.IsNaN(share) {
		return
	}
	keep := math.Exp(-beats / meterMemoryBeats)
	weight := -math.Expm1(-beats/meterMemoryBeats) * meterMemoryBeats
	m.Up = m.Up*keep + min(max(share, 0), 1)*weight
	m.Beats = m.Beats*keep + weight
}

// Availability is the measured share of time, between 0 and 1.
func (m Meter) Availability() float64 {
	// The prior fades as any old observation does.
	prior := meterPriorBeats * max(1-m.Beats/meterMemoryBeats, 0)
	return (m.Up + PriorAvailability*prior) / (m.Beats + prior)
}
