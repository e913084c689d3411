package agent

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/porch-backup/porch/agent/doctor"
	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/agent/uplink"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
)

// CallDoctor examines the gateway. It takes as long as a silent peer does.
const CallDoctor wire.Call[wire.None, doctor.Report] = "/doctor"

// examine surveys the line, and then runs every check.
func (a *Agent) examine(ctx context.Context, _ wire.None) (doctor.Report, error) {
	basis := a.surveyBasis(a.Status())
	survey := a.uplink.Survey(ctx, a.roster.Helpers())
	addresses := a.addressFindings(ctx)
	if ctx.Err() != nil {
		return doctor.Report{}, ctx.Err() // every peer would seem silent
	}
	a.reporting.survey.Store(&keptSurvey{survey, basis})
	a.reporting.addresses.Store(&addresses)
	facts := a.doctorFacts(a.Status())
	facts.Survey = survey
	report := doctor.Examine(facts)
	report.Findings = append(report.Findings, addresses...)
	return report, nil
}

// checksFor runs every check on a status, with what still holds of the last survey, so
// that the two cannot disagree. It reads memory only. surveyDue asks for a call of examine.
func (a *Agent) checksFor(st status.Status) (report doctor.Report, surveyDue bool) {
	facts := a.doctorFacts(st)
	facts.Survey, surveyDue = a.reporting.survey.Load().validOn(a.surveyBasis(st))
	report = doctor.Examine(facts)
	if addresses := a.reporting.addresses.Load(); addresses != nil {
		report.Findings = append(report.Findings, *addresses...)
	}
	return report, surveyDue
}

func (a *Agent) doctorFacts(st status.Status) doctor.Facts {
	return doctor.Facts{
		Status:       st,
		Line:         a.uplink.Settings(),
		Now:          a.uplink.Now(),
		BufferDir:    a.cfg.BufferDir,
		DiskFree:     a.disk.free.Load(),
		LANInterface: cmp.Or(a.lan.Interface(), a.cfg.LANInterface),
		LANHosts:     a.lan.Hosts(),
		MDNS:         a.cfg.MDNS,
	}
}

// surveyBasis is the circumstances on which a survey's results depend.
type surveyBasis struct {
	at time.Time
	// wall is the clock's date. Unlike at, it jumps when the clock is set.
	wall        time.Time
	peers       []identity.Key
	coordinated bool
	addresses   []string
}

func (a *Agent) surveyBasis(st status.Status) surveyBasis {
	now := time.Now()
	basis := surveyBasis{at: now, wall: now.Round(0), coordinated: st.Circle.Coordinated, addresses: st.WAN.Addresses}
	for _, peer := range a.roster.Helpers() {
		basis.peers = append(basis.peers, peer.Key)
	}
	return basis
}

// keptSurvey is the last survey, with the circumstances in which it began.
type keptSurvey struct {
	uplink.Survey
	basis surveyBasis
}

const (
	// A survey is repeated after surveyRenewal, or after silenceRenewal if a peer did not
	// answer. After surveyExpiry nothing of it is believed.
	surveyRenewal  = 5 * time.Minute
	silenceRenewal = 20 * time.Second
	surveyExpiry   = 10 * time.Minute
	// clockJump is the least change of the clock that outdates its comparison with the others'.
	clockJump = time.Minute
)

// validOn returns those results that still hold, and whether a new survey is due. k may be nil.
func (k *keptSurvey) validOn(now surveyBasis) (valid uplink.Survey, due bool) {
	if k == nil {
		return uplink.Survey{}, true
	}
	age := now.at.Sub(k.basis.at)
	if age > surveyExpiry {
		return uplink.Survey{}, true
	}
	valid = k.Survey
	due = age > surveyRenewal
	if len(valid.Silent) > 0 && age > silenceRenewal {
		due = true
	}
	peersChanged := now.coordinated != k.basis.coordinated || !slices.Equal(now.peers, k.basis.peers)
	if peersChanged {
		valid.Answered = 0
		valid.Silent = nil
	}
	clockMoved := (now.wall.Sub(k.basis.wall) - age).Abs() > clockJump
	if clockMoved {
		valid.ClockAhead = 0
		valid.Answered = 0
		valid.Silent = nil
	}
	addressesChanged := !slices.Equal(now.addresses, k.basis.addresses)
	if addressesChanged {
		valid.PortOpen = false
		valid.PortTried = false
	}
	return valid, due || peersChanged || clockMoved || addressesChanged
}
