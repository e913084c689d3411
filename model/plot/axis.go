package plot

import (
	"math"
	"strconv"
)

// Axis is a chart's horizontal or vertical scale. It reaches from 0, or on a
// logarithmic scale from the least value, to a round number beyond the greatest.
type Axis struct {
	Label string
	Log   bool
	// Percent prints 0.5 as 50%.
	Percent bool
}

// shows reports whether the value has a place on the axis.
func (a Axis) shows(v float64) bool { return !math.IsNaN(v) && !math.IsInf(v, 0) && (v > 0 || !a.Log) }

type scale struct {
	Axis
	ticks []float64
}

func (a Axis) fit(values []float64) scale {
	const slack = 1e-9
	low, high := math.Inf(1), 0.0
	for _, v := range values {
		low, high = min(low, v), max(high, v)
	}
	if high <= 0 {
		low, high = 1, 1
	}
	s := scale{Axis: a}
	if a.Log {
		first := int(math.Floor(math.Log10(low) + slack))
		last := max(int(math.Ceil(math.Log10(high)-slack)), first+1)
		for power, step := first, (last-first+7)/8; power < last+step; power += step {
			s.ticks = append(s.ticks, math.Pow10(power))
		}
		return s
	}
	step := math.Pow10(int(math.Floor(math.Log10(high))) - 1)
	for _, factor := range []float64{2, 2.5, 2, 2} {
		if high/step > 7 {
			step *= factor
		}
	}
	for i := 0.0; (i-1)*step < high*(1-slack); i++ {
		s.ticks = append(s.ticks, i*step)
	}
	return s
}

// at is how far along the axis the value lies, from 0 to 1.
func (s scale) at(v float64) float64 {
	low, high := s.ticks[0], s.ticks[len(s.ticks)-1]
	if s.Log {
		return math.Log(v/low) / math.Log(high/low)
	}
	return (v - low) / (high - low)
}

func (s scale) format(v float64) string {
	suffix := ""
	if s.Percent {
		v, suffix = 100*v, "%"
	}
	// Rounding first keeps 0.30000000000000004 off the axis.
	text := strconv.FormatFloat(v, 'g', 6, 64)
	if rounded, _ := strconv.ParseFloat(text, 64); v >= 1e-5 && v < 1e7 {
		text = strconv.FormatFloat(rounded, 'f', -1, 64)
	}
	return text + suffix
}
