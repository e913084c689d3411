package model

import (
	"fmt"
	"strings"
	"time"
)

// HomeID is a serial that the coordinator gives out in order of joining, from
// 1, and never reuses. Copysets are laid out over these serials. 0 is nobody.
type HomeID uint32

// Tier is a home's class as a holder. Two thirds of a group come from the
// primary tier and one third from the backup tier, where the circle has both.
type Tier uint8

// A home that declares no tier is primary while its availability is at least 0.7.
const (
	TierAuto Tier = iota
	TierPrimary
	TierBackup
)

const primaryAvailability = 0.7

// ParseTier reads "auto" (or nothing), "primary" or "backup".
func ParseTier(text string) (Tier, error) {
	switch strings.ToLower(strings.TrimSpace(text)) {
	case "", "auto":
		return TierAuto, nil
	case "primary":
		return TierPrimary, nil
	case "backup":
		return TierBackup, nil
	}
	return TierAuto, fmt.Errorf("tier %q is not known; write auto, primary or backup", text)
}

func (t Tier) String() string { return [...]string{"auto", "primary", "backup"}[min(t, TierBackup)] }

// Standing says whether a home is staying in the circle.
type Standing uint8

const (
	// Member is the ordinary standing.
	Member Standing = iota
	// Leaving homes hand on their slots, and may go once no group names them as
	// holder or former holder. Their own groups are still repaired.
	Leaving
	// Removed homes count as lost at once, and their own groups get no plan. A
	// home that is missing from the circle counts as removed.
	Removed
)

// Home is what the group master knows about one home.
type Home struct {
	ID       HomeID
	Location Location
	Tier     Tier
	Standing Standing
	// Availability is its [Meter]'s reading.
	Availability float64
	// Free is the part of its offer that is left, in bytes. It must be 0 once the
	// home would refuse a block; such a home is full.
	Free int64
	// Away is the time since it was last heard from, and 0 while it is online.
	// Time during which the coordinator was not listening should not count.
	Away time.Duration
	// Asks is the code that it wants for its own archives; zero is auto.
	Asks Code
}

func (h *Home) isBackup() bool {
	if h.Tier == TierAuto {
		return h.Availability < primaryAvailability
	}
	return h.Tier == TierBackup
}
