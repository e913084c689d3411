package scheduler

import (
	"time"

	"github.com/porch-backup/porch/internal/units"
)

// Status is how the line is being used. Rates are bytes per second on the wire.
type Status struct {
	// The blocks' own bytes, since the start.
	SentBlockBytes     int64 `json:"sent_block_bytes"`
	ReceivedBlockBytes int64 `json:"received_block_bytes"`

	SendRate    units.Rate `json:"send_rate"`
	ReceiveRate units.Rate `json:"receive_rate"`
	// UploadLimit is the setting in force, and UploadRate what it allows now,
	// which is 0 under "off" and "unlimited".
	UploadLimit string     `json:"upload_limit"`
	UploadRate  units.Rate `json:"allowed_rate"`
	Window      string     `json:"window,omitempty"` // of the timetable
	// LineRate is what "auto" last found the line to carry, or 0.
	LineRate      units.Rate `json:"line_rate"`
	HouseholdRate units.Rate `json:"household_rate"`
	QueueMillis   float64    `json:"queue_ms"`

	Paused     bool       `json:"paused"`
	Held       string     `json:"held_back,omitempty"` // why nothing is being sent
	MonthBytes units.Size `json:"month_bytes"`
	MonthlyCap units.Size `json:"monthly_cap_bytes"`
}

// Pace words the upload limit in force.
func (s Status) Pace() string {
	switch {
	case s.Held != "":
		return s.Held
	case s.Window != "":
		return "the upload_schedule " + s.Window + " applies"
	case s.UploadLimit == Unlimited.String():
		return "uploads have no limit"
	case s.UploadLimit != Auto.String():
		return "uploads keep to " + s.UploadLimit
	case s.LineRate > 0:
		return "uploads take what the household leaves of about " + s.LineRate.String()
	}
	return "uploads take what the household leaves"
}

// Status reports the present state.
func (s *Scheduler) Status() Status {
	s.mu.Lock()
	defer s.mu.Unlock()
	status := Status{
		SentBlockBytes: s.up.payload.Load(), ReceivedBlockBytes: s.down.payload.Load(),
		SendRate: units.Rate(s.up.speed), ReceiveRate: units.Rate(s.down.speed),
		UploadLimit: s.up.limit.String(), Window: s.window, LineRate: units.Rate(s.up.auto.lineRate),
		Paused: s.meter.Paused, Held: s.holdReason, MonthBytes: units.Size(s.meter.Used), MonthlyCap: s.limits.Cap,
	}
	if rate := s.up.rate(); rate != unlimited {
		status.UploadRate = units.Rate(rate)
	}
	if s.up.measuring() {
		status.HouseholdRate = units.Rate(s.up.crossTraffic.use)
		status.QueueMillis = s.queueDelay.Round(time.Millisecond/10).Seconds() * 1e3
	}
	return status
}
