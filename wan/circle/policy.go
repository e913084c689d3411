package circle

import (
	"fmt"
	"slices"
	"strings"
)

// Policy is what a circle's operator sets for all its gateways.
type Policy struct {
	Rules []Rule `cbor:"1,keyasint,omitempty" json:"rules"`
}

// Rule sets one of porchd's options.
type Rule struct {
	Option string `cbor:"1,keyasint" json:"option"`
	// Values are as a person would type them. Only a list has several.
	Values []string `cbor:"2,keyasint" json:"values"`
	// Locked rules hold even where the gateway's own settings say otherwise.
	Locked bool `cbor:"3,keyasint,omitempty" json:"locked"`
}

// PolicyOptions are all that a policy can set. The trash's time is not among
// them, since that would let a coordinator hasten the end of a block.
var PolicyOptions = []string{
	"upload_rate", "download_rate", "upload_schedule", "upload_floor", "relay_rate", "monthly_cap", "monthly_cap_day", "offer", "redundancy",
}

// Keeps says which blocks a circle's depot keeps.
type Keeps uint8

// The policies of a depot. Their numbers are stored.
const (
	// NoDepot is a circle without one.
	NoDepot Keeps = iota
	// Assist keeps a block until its absent holder can take it.
	Assist
	// Endangered keeps the blocks of archives that a rescue has flagged.
	Endangered
	// All keeps k blocks of every archive.
	All
)

var keepsNames = []string{"none", "assist", "endangered", "all"}

// ParseKeeps reads the name of a depot's policy.
func ParseKeeps(text string) (Keeps, error) {
	i := slices.Index(keepsNames, strings.ToLower(strings.TrimSpace(text)))
	if i <= 0 {
		return NoDepot, fmt.Errorf("got %q; expected assist, endangered or all", text)
	}
	return Keeps(i), nil
}

func (k Keeps) String() string {
	if int(k) >= len(keepsNames) {
		return "unknown"
	}
	return keepsNames[k]
}
