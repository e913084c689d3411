package archive

import (
	"fmt"
	"strings"
)

// Stage is how far an archive has come. Each stage is safer than the last.
type Stage uint8

// The stages. Their numbers travel between programs.
const (
	// Unreachable archives are not on their gateway, and fewer than k of their
	// blocks are known to exist.
	Unreachable Stage = iota
	// Buffered archives are durable on their own gateway.
	Buffered
	// Offsite archives have k blocks in other homes.
	Offsite
	// Safe archives have all n blocks placed.
	Safe
	// Offloaded archives are safe, and every holder that has a device has
	// passed its block on to it.
	Offloaded
)

var stageNames = [...]string{"unreachable", "buffered", "offsite", "safe", "offloaded"}

func (s Stage) String() string {
	if s > Offloaded {
		return fmt.Sprintf("stage%d", uint8(s))
	}
	return stageNames[s]
}

// ParseStage reads a stage that can be waited for.
func ParseStage(text string) (Stage, error) {
	for s := Buffered; s <= Offloaded; s++ {
		if strings.EqualFold(text, s.String()) {
			return s, nil
		}
	}
	return 0, fmt.Errorf("%q is not a stage; expected buffered, offsite, safe or offloaded", text)
}

// MarshalText names the stage in JSON.
func (s Stage) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// UnmarshalText reverses MarshalText.
func (s *Stage) UnmarshalText(text []byte) (err error) {
	if string(text) == Unreachable.String() {
		*s = Unreachable
		return nil
	}
	*s, err = ParseStage(string(text))
	return err
}

// StageUpTo returns the lowest stage among the archives numbered up to number.
// That is the stage of a snapshot stored under that number, since it can refer
// only to what arrived before it.
func StageUpTo(archives []Info, number uint64) Stage {
	stage := Offloaded
	for _, a := range archives {
		if a.Number <= number {
			stage = min(stage, a.Stage)
		}
	}
	return stage
}

// Bytes counts archive bytes by the stage they are in.
type Bytes struct {
	Unreachable int64 `json:"unreachable_bytes" cbor:"1,keyasint"`
	Buffered    int64 `json:"buffered_bytes"    cbor:"2,keyasint"`
	Offsite     int64 `json:"offsite_bytes"     cbor:"3,keyasint"`
	Safe        int64 `json:"safe_bytes"        cbor:"4,keyasint"`
	Offloaded   int64 `json:"offloaded_bytes"   cbor:"5,keyasint"`
}

func (b *Bytes) at(s Stage) *int64 {
	return [...]*int64{&b.Unreachable, &b.Buffered, &b.Offsite, &b.Safe, &b.Offloaded}[min(s, Offloaded)]
}

// Add counts size bytes, which may be negative, at a stage.
func (b *Bytes) Add(s Stage, size int64) { *b.at(s) += size }

// Merge adds all of other.
func (b *Bytes) Merge(other Bytes) {
	for s := Unreachable; s <= Offloaded; s++ {
		b.Add(s, *other.at(s))
	}
}

// AtLeast returns the bytes that have reached a stage or passed it.
func (b Bytes) AtLeast(stage Stage) (sum int64) {
	for s := stage; s <= Offloaded; s++ {
		sum += *b.at(s)
	}
	return sum
}

// Total returns the bytes in all stages.
func (b Bytes) Total() int64 { return b.AtLeast(Unreachable) }

// Lowest returns the lowest stage that has any bytes, or Offloaded.
func (b Bytes) Lowest() Stage {
	s := Unreachable
	for s < Offloaded && *b.at(s) == 0 {
		s++
	}
	return s
}
