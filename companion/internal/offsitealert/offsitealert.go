// Package offsitealert decides when to tell the person at a computer that its backup
// has stopped being offsite. A new backup that is still on its way is no such news.
package offsitealert

import (
	"strings"
	"time"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/units"
	"github.com/porch-backup/porch/lan"
)

const (
	// unconfirmedPatience outlasts the night for which friends switch their routers off.
	unconfirmedPatience = units.Day
	remindEvery         = 7 * units.Day
)

// Memory is what a computer keeps between two looks at its gateway.
type Memory struct {
	// Bytes is the vault as it was when it was last listed.
	Bytes archive.Bytes `cbor:"1,keyasint"`
	// OffsiteUpTo is the number up to which all archives have been seen offsite.
	OffsiteUpTo uint64 `cbor:"2,keyasint,omitempty"`
	// Lost is set while one of those is no longer offsite.
	Lost bool `cbor:"3,keyasint,omitempty"`
	// UnconfirmedSince is when too few holders were first seen to confirm their blocks.
	// It and the times of the last alerts are in Unix seconds, or 0.
	UnconfirmedSince   int64 `cbor:"4,keyasint,omitempty"`
	AlertedLost        int64 `cbor:"5,keyasint,omitempty"`
	AlertedUnconfirmed int64 `cbor:"6,keyasint,omitempty"`
}

// NeedsListing reports whether a status calls for a look at each archive. A listing
// wakes the gateway's disk, so a backup that merely moves on causes none.
func (m Memory) NeedsListing(now archive.Bytes) bool {
	if now.Lowest() >= archive.Offsite {
		return m.Lost || now.Total() != m.Bytes.Total()
	}
	return !m.Lost && now.AtLeast(archive.Offsite) < m.Bytes.AtLeast(archive.Offsite)
}

// Listed takes in a complete listing of the vault.
func (m Memory) Listed(archives []archive.Info) Memory {
	m.Lost = archive.StageUpTo(archives, m.OffsiteUpTo) < archive.Offsite
	m.Bytes = archive.Bytes{}
	var newest uint64
	for _, a := range archives {
		m.Bytes.Add(a.Stage, a.Size)
		newest = max(newest, a.Number)
	}
	if m.Bytes.Lowest() >= archive.Offsite {
		m.OffsiteUpTo = newest
	}
	return m
}

// Judge returns what to tell the person, if anything, and the memory afterwards.
func (m Memory) Judge(status lan.Status, now time.Time) (Memory, string) {
	p := status.Protection
	if p.Asking {
		return m, ""
	}
	if p.UnknownBytes == 0 {
		m.UnconfirmedSince = 0
		m.AlertedUnconfirmed = 0
	} else if m.UnconfirmedSince == 0 || m.UnconfirmedSince > now.Unix() {
		m.UnconfirmedSince = now.Unix()
	}
	lost := m.Lost || status.Bytes.Unreachable > 0
	if !lost {
		m.AlertedLost = 0
	}
	longUnconfirmed := m.UnconfirmedSince != 0 && passed(now, m.UnconfirmedSince, unconfirmedPatience)
	var news string
	switch {
	case lost && passed(now, m.AlertedLost, remindEvery):
		m.AlertedLost = now.Unix()
		news = "Some or all of this computer's backup is no longer offsite."
	case !lost && longUnconfirmed && passed(now, m.AlertedUnconfirmed, remindEvery):
		m.AlertedUnconfirmed = now.Unix()
		news = "The other homes have not confirmed this computer's backup for over a day."
	default:
		return m, ""
	}
	return m, strings.Join(strings.Fields(news+" "+p.Summary+" The gateway's page says what to do."), " ")
}

// passed is also true for no time at all, and for one in the future, which comes from
// a wrong clock and must not silence an alert.
func passed(now time.Time, since int64, d time.Duration) bool {
	elapsed := now.Sub(time.Unix(since, 0))
	return since == 0 || elapsed >= d || elapsed < 0
}
