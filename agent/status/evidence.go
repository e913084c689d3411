package status

import (
	"fmt"
	"io"
	"strings"

	"github.com/porch-backup/porch/agent/internal/protection"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/units"
)

// Confirmation divides the bytes that are offsite by what their holders have lately
// said. The stages count what is stored, and fall only on evidence of loss.
type Confirmation struct {
	// ReadableBytes could be fetched from the other homes at once.
	ReadableBytes int64 `json:"readable_bytes"`
	// DelayedBytes are confirmed, but a restore would wait for a computer or a paused line.
	DelayedBytes int64 `json:"delayed_bytes"`
	// UnknownBytes have too few holders that confirm their blocks. They may be lost.
	UnknownBytes int64 `json:"unknown_bytes"`
}

// holderConcerns tells of the holders that something is known to be wrong with. One that
// is merely silent may be off for the night, and is told of only if a restore would wait.
func (s *Status) holderConcerns() (concerns []Concern) {
	var titles, labels []string
	for _, h := range s.Circle.Members {
		if h.Blocks == "" || h.Blocks.Confirms() || h.Blocks == protection.Asking {
			continue
		}
		if h.TheyHoldBytes > 0 || s.Protection.Partial {
			titles = append(titles, h.Title())
			labels = append(labels, h.Label())
		}
		switch {
		case h.Blocks == protection.DiskTrouble && h.TheyHoldBytes > 0:
			concerns = append(concerns, Concernf(Weakened, "%s says that its disk is gone or does not work; ask them to look at their gateway's status", h.Title()).
				Say("%s says that its disk is gone or does not work.", h.Label()))
		case h.Blocks == protection.FailedAudit && h.TheyHoldBytes > 0:
			concerns = append(concerns, Concernf(Weakened, "%s failed to prove that it has its blocks; if that goes on, another home takes its place", h.Title()).
				Say("%s failed to prove that it has its pieces.", h.Label()))
		case h.Blocks == protection.Lost && s.Protection.LostHolders > 0:
			concerns = append(concerns, Concernf(Weakened, "%s has not confirmed its blocks for so long that they count as lost; ask them to check their gateway and its disk", h.Title()).
				Say("%s has not confirmed its pieces for so long that they count as lost.", h.Label()))
		}
	}
	restoreWaits := s.Protection.UnknownBytes > 0 || s.Protection.Partial
	if !restoreWaits || len(titles) == 0 {
		return append(concerns, s.reportedAway()...)
	}
	advice := "if that lasts, ask them to check their gateways"
	if s.Circle.HomesOnline == 0 {
		advice = "check that this home is online, and then ask them to check their gateways"
	}
	return append(concerns, Concernf(Away, "a restore would have to wait for %s; %s", strings.Join(titles, ", "), advice).
		Say("A restore would have to wait for %s.", strings.Join(labels, ", ")))
}

// reportedAway warns ahead of the evidence, when the coordinator has seen too many
// holders go. Others' word can add a warning, but never takes one away.
func (s *Status) reportedAway() []Concern {
	all, away := s.holders()
	if !s.Circle.Coordinated || s.Protection.Stage < archive.Safe || away <= s.Protection.HomesCanBeLost {
		return nil
	}
	return []Concern{Concernf(Away, "%d of the %d homes that hold the backups %s away; if that lasts, ask them to switch their gateways on",
		away, all, plural(away, "is", "are"))}
}

// unconfirmed words how many of the holders have not confirmed their blocks.
func (s *Status) unconfirmed() string {
	holders, _ := s.holders()
	n := s.Protection.UnconfirmedHomes
	switch {
	case n == 0 || n > holders:
		return "Too few of the homes that hold it have confirmed their pieces lately"
	case holders == 1:
		return "The home that holds it has not confirmed its copy lately"
	}
	return fmt.Sprintf("%d of the %d homes that hold it %s pieces lately", n, holders, plural(n, "has not confirmed its", "have not confirmed their"))
}

// margin words how many more holders could be lost.
func (s *Status) margin() string {
	p := s.Protection
	holders, _ := s.holders()
	switch {
	case p.UnconfirmedHomes > 0 && p.ConfirmedSpare > 0:
		return fmt.Sprintf("%s, and it would survive the loss of %d more.", s.unconfirmed(), p.ConfirmedSpare)
	case p.UnconfirmedHomes > 0:
		return s.unconfirmed() + ", and no other can be spared."
	case p.HomesCanBeLost == 0:
		return "No home that holds it can be spared."
	}
	return fmt.Sprintf("It would survive the loss of any %d of the %d homes that hold it.", p.HomesCanBeLost, holders)
}

func (s Status) printConfirmation(w io.Writer) {
	p := s.Protection
	if p.Confirmation == (Confirmation{}) {
		return
	}
	fmt.Fprintf(w, "Offsite\t%s can be read now", units.Size(p.ReadableBytes))
	if p.DelayedBytes > 0 {
		fmt.Fprintf(w, "; %s waits for a sleeping computer or a paused line", units.Size(p.DelayedBytes))
	}
	if p.UnknownBytes > 0 {
		fmt.Fprintf(w, "; %s is not confirmed by enough homes", units.Size(p.UnknownBytes))
	}
	fmt.Fprintln(w)
}

var stateWords = map[protection.State]string{
	protection.Readable:    "confirmed",
	protection.Delayed:     "confirmed, but a restore would wait",
	protection.Asking:      "being asked",
	protection.Unsure:      "it cannot say yet",
	protection.Silent:      "not confirmed lately",
	protection.FailedAudit: "it failed an audit",
	protection.DiskTrouble: "its disk does not work",
	protection.Lost:        "lost",
}
