package doctor

import (
	"fmt"
	"slices"
	"strings"

	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/units"
)

// circle takes the status's word on protection, and adds what the survey has found.
func (f Facts) circle() Finding {
	c := f.Status.Circle
	problems := f.circleProblems()
	var silent []string
	for _, gateway := range f.Survey.Silent {
		silent = append(silent, f.homeTitle(gateway))
	}
	outsideCircle := c.Key == nil || c.Refused
	if outsideCircle && len(problems) > 0 {
		return newFinding(Failure, "%s", sentence(problems[0]))
	}
	if lost, ok := f.Status.Concern(status.Unreachable); ok {
		return fromConcern(Failure, lost)
	}
	away, restoreWaits := f.Status.Concern(status.Away)
	// Such as a backup none of whose holders can be spared.
	warnsWithoutConcern := f.Status.Level == status.Warning && f.Status.Cause == ""
	switch {
	case f.Survey.Answered == 0 && len(silent) > 0:
		return newFinding(Failure, "No answer from %s, nor from anyone else.", strings.Join(silent, ", ")).
			advise("Check that this machine is online and may send UDP. If so, ask whether their gateways are on.")
	case c.Homes == 0:
		return newFinding(Failure, "The circle has no other home, so nothing is offsite.").advise("Give a friend a ticket from `porchd invite`.")
	case restoreWaits:
		return fromConcern(Warning, away)
	case len(problems) > 0:
		return newFinding(Warning, "%s", sentence(problems[0])).advise("`porchd status` has the details.")
	case warnsWithoutConcern, f.Status.Protection.UnknownBytes > 0:
		return newFinding(Warning, "%s", f.Status.Summary).advise("`porchd status` has the details.")
	case len(silent) > 0:
		return newFinding(Warning, "The circle counts %s as online, but this gateway gets no answer.", strings.Join(silent, ", ")).
			advise("If that lasts, open the port here or there.")
	case c.HomesOnline < f.Status.Protection.K:
		return newFinding(Warning, "%d of %d other homes are online, and a restore needs %d.", c.HomesOnline, c.Homes, f.Status.Protection.K).
			advise("Ask the others to switch their gateways on; `porchd status` says who is away.")
	}
	if duty, ok := f.Status.Concern(status.Holding); ok {
		return fromConcern(Warning, duty)
	}
	text := fmt.Sprintf("%d of %d other homes are online", c.HomesOnline, c.Homes)
	if c.Coordinated {
		text += ", and the coordinator answers"
	}
	return newFinding(OK, "%s.%s", text, confirmation(f.Status.Protection))
}

// withCallAdvice replaces the advice when no other home answers, since switching them on
// does not help homes that have lost each other's addresses.
func (f Facts) withCallAdvice(finding Finding) Finding {
	cutOff, ok := f.Status.Concern(status.CutOff)
	if _, lost := f.Status.Concern(status.Unreachable); !ok || lost {
		return finding
	}
	if finding.Text == sentence(cutOff.Problem) {
		finding.Text = cutOff.Text
	}
	return finding.advise("Check that this machine may send UDP, and ask whether the other gateways are on. %s", cutOff.Advice)
}

// confirmation words what the holders have lately said, given that it suffices for a restore.
func confirmation(p status.Protection) string {
	switch {
	case p.UnconfirmedHomes > 0:
		return fmt.Sprintf(" Enough homes have confirmed their pieces for a restore, but %d lately did not.", p.UnconfirmedHomes)
	case p.DelayedBytes > 0:
		return fmt.Sprintf(" The homes have confirmed their pieces, but a restore of %s would wait for a sleeping computer or a paused line.", units.Size(p.DelayedBytes))
	case p.ReadableBytes > 0:
		return " The homes have confirmed that all that is offsite can be read now."
	}
	return ""
}

// circleProblems leaves out the status's problems that have checks of their own.
func (f Facts) circleProblems() []string {
	return slices.DeleteFunc(slices.Clone(f.Status.Problems), func(text string) bool {
		aboutDisk := f.DiskFault != nil && text == f.DiskFault.Error()
		aboutBuffer := slices.ContainsFunc(f.Status.Concerns, func(c status.Concern) bool {
			return c.Problem == text && (c.Kind == status.Starting || c.Kind == status.SmallBuffer)
		})
		aboutLine := text == f.Status.WAN.Held
		return aboutDisk || aboutBuffer || aboutLine || f.Status.Aside(text)
	})
}
