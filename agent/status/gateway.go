package status

import "time"

// clockGrace is how long NTP may take after a start. BusyBox's ntpd says every
// eleven minutes that a clock which it set earlier is right.
const clockGrace = 30 * time.Minute

// GatewayConcerns returns the concerns about the gateway itself, which has been running for so long.
func GatewayConcerns(duplicated, clockSet bool, running time.Duration) (concerns []Concern) {
	if duplicated {
		concerns = append(concerns, Concernf(Duplicate, "a second gateway runs with this one's key, as after copying a router, and the other homes cannot tell them apart; "+
			"keep the one that your computers back up to, and switch the other off for good, or erase its state and its disk before using it again"))
	}
	if !clockSet && running > clockGrace {
		concerns = append(concerns, Concernf(Clock, "the router's clock has not been set, so the hours for sending, the monthly cap's reset and the warning about old backups are off; "+
			"check the router's time synchronisation (NTP)"))
	}
	return concerns
}

// warnOfDuplicate overrides any verdict short of a failure. Neither copy can vouch
// for blocks that the other may replace or delete.
func (s *Status) warnOfDuplicate() {
	if s.has(Duplicate) && s.Level != Failure {
		s.Level = Warning
		s.Summary = "A copy of this gateway is running too. Switch one of the two off."
		s.Cause = Duplicate
	}
}
