package agent

import (
	"slices"

	"github.com/porch-backup/porch/agent/internal/protection"
	"github.com/porch-backup/porch/agent/roster"
	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/disk"
	"github.com/porch-backup/porch/lan"
)

// assess works out the home's protection. It reads memory only.
func (s *session) assess(view *roster.View, standing roster.Standing) protection.Result {
	evidence := s.disperser.Evidence(view)
	extras := s.disperser.ExtraEvidence()
	return protection.Assess(protection.Facts{
		Extras:       extras,
		Groups:       evidence,
		Spreads:      s.buffer.Spreads(),
		DepotAnswers: standing.Coordinated && s.depot.Answers(),
		Heartbeat:    view.Heartbeat(),
	})
}

func confirmation(b protection.Bytes) status.Confirmation {
	return status.Confirmation{ReadableBytes: b.Readable, DelayedBytes: b.Delayed, UnknownBytes: b.Unknown}
}

func (s *session) protection(view *roster.View, standing roster.Standing, assessed protection.Result) status.Protection {
	current, _ := view.Current()
	p := status.Protection{
		K:                 current.K,
		N:                 current.N(),
		Partial:           s.catalog.Certainty().Partial,
		Availability:      float64(standing.Outlook.Availability) / 100,
		MeetsTarget:       standing.Outlook.MeetsTarget,
		Confirmation:      confirmation(assessed.Bytes),
		UnconfirmedHomes:  len(assessed.Unconfirmed),
		Asking:            assessed.Asking(),
		NewBackupsBlocked: assessed.CannotTakeBackups(current.ID, current.K),
	}
	for _, vault := range s.buffer.Vaults() {
		p.Stages.Merge(vault.Bytes)
	}
	p.Stage = p.Stages.Lowest()
	if p.Stage >= archive.Offsite {
		p.HomesCanBeLost = assessed.StoredSpare
		p.ConfirmedSpare = assessed.ConfirmedSpare
	}
	if p.Stage < archive.Safe {
		// The count takes two looks at the buffer. An archive that becomes safe between
		// them looks weakened, but not in two counts running.
		p.WeakenedBytes = min(s.weakened(), s.weakened())
		p.LostHolders = s.lostHolders(view, assessed)
	}
	return p
}

// weakened counts the archives that lack blocks which this gateway is not about to send.
func (s *session) weakened() (bytes int64) {
	for _, vault := range s.buffer.Vaults() {
		bytes += vault.Bytes.Offsite
	}
	for pending := range s.buffer.EachPending {
		if pending.Stage == archive.Offsite {
			bytes -= pending.Size
		}
	}
	return max(0, bytes)
}

// lostHolders counts the lost slots of the group in use that has the most.
func (s *session) lostHolders(view *roster.View, assessed protection.Result) (most int) {
	for _, g := range s.groupsInUse(view) {
		most = max(most, assessed.Groups[g.ID].Lost.Count())
	}
	return most
}

// deviceStatus is what a device is told of the home as a whole, and of its vault's protection.
func (a *Agent) deviceStatus(s *session, vault archive.Vault) lan.Status {
	st, assessed := a.statusOf(s)
	p := st.Protection
	out := lan.Status{
		K:              p.K,
		N:              p.N,
		HomesOnline:    st.Circle.HomesOnline,
		HomesCanBeLost: assessed.StoredSpare,
		Circle:         st.Circle.Address,
		LastRestore:    s.offsite.LastRestore(vault),
		Protection: lan.Protection{
			Level:            string(st.Level),
			Summary:          st.Summary,
			ReadableBytes:    assessed.Vaults[vault].Readable,
			DelayedBytes:     assessed.Vaults[vault].Delayed,
			UnknownBytes:     assessed.Vaults[vault].Unknown,
			UnconfirmedHomes: p.UnconfirmedHomes,
			ConfirmedSpare:   assessed.ConfirmedSpare,
			Asking:           p.Asking,
		},
	}
	i := slices.IndexFunc(st.Concerns, func(c status.Concern) bool { return slices.Contains(holdsBackupsUp, c.Kind) })
	if i >= 0 && (p.Stage < archive.Safe || p.N == 0) {
		out.Waiting = st.Concerns[i].Problem
	}
	out.RoomBytes = s.buffer.IntakeRoom(a.disk.free.Load())
	out.RoomIsFixed = out.Waiting != "" || st.Buffer.Disk == disk.Full
	return out
}
