package main

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/porch-backup/porch/companion"
	"github.com/porch-backup/porch/companion/hold"
	"github.com/porch-backup/porch/companion/progress"
	"github.com/porch-backup/porch/companion/schedule"
	"github.com/porch-backup/porch/companion/snapshot"
	"github.com/porch-backup/porch/companion/vault"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/lan"
)

type statusResult struct {
	Name        string `json:"name"`
	Fingerprint string `json:"fingerprint"`
	Gateway     string `json:"gateway"`
	Reachable   bool   `json:"reachable"`
	// Problem is why a gateway that answers gives no status, or no list of snapshots.
	Problem string `json:"gateway_problem,omitempty"`
	*lan.Status
	Incomplete bool                    `json:"listing_incomplete,omitempty"`
	Snapshots  int                     `json:"snapshots"`
	Latest     *snapshotResult         `json:"latest,omitempty"`
	Running    bool                    `json:"running"`
	Backup     *companion.Underway     `json:"backup_underway,omitempty"`
	Schedule   *schedule.Plan          `json:"schedule,omitempty"`
	Paused     []schedule.Path         `json:"paused_schedule,omitempty"`
	History    schedule.History        `json:"history,omitzero"`
	Proof      companion.OffsiteRecord `json:"offsite_check,omitzero"`
	Warnings   []string                `json:"warnings,omitempty"`
	Holding    *holding                `json:"holding,omitempty"`
}

type holding struct {
	companion.Offer
	Blocks int    `json:"blocks"`
	Bytes  int64  `json:"used_bytes"`
	Error  string `json:"error,omitempty"`
}

func (a *app) statusCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "status",
		Short:   "Show how safe this computer's backups are",
		Long:    "Shows how far the backups have got, the schedule, and the space held for other\nhomes. Away from the gateway it shows what this computer knows, and exits with 1.",
		Example: "  porch status\n  porch status --json",
		Args:    cobra.NoArgs,
		RunE: a.onDevice(func(ctx context.Context, d *companion.Device, _ []string) error {
			r, err := localStatus(d)
			if err != nil {
				return err
			}
			remoteErr := r.askGateway(ctx, d)
			r.Gateway = d.Gateway.Link().Address
			if err := result(a, r, func() { a.printStatus(r) }); err != nil {
				return err
			}
			return remoteErr
		}),
	}
}

func localStatus(d *companion.Device) (*statusResult, error) {
	r := &statusResult{Name: d.Name(), Fingerprint: d.Fingerprint(), Running: d.IsRunning(), History: d.History(), Backup: d.Underway()}
	r.Warnings = d.Warnings()
	r.Proof = d.OffsiteRecord()
	plan, err := d.Plan()
	if err != nil {
		return nil, err
	} else if len(plan.Paths) > 0 {
		r.Schedule = &plan
	}
	r.Paused = plan.Paused
	offer, err := d.Offer()
	if offer.Dir != "" {
		r.Holding = &holding{Offer: offer}
		var fault error
		if r.Holding.Blocks, r.Holding.Bytes, fault = hold.Usage(string(offer.Dir)); fault != nil {
			r.Holding.Error = fault.Error()
		}
	}
	return r, err
}

func (r *statusResult) askGateway(ctx context.Context, d *companion.Device) error {
	// A status must answer even when the gateway would have its caller wait.
	limited, cancel := context.WithTimeout(ctx, 30*time.Second)
	defer cancel()
	status, err := d.Gateway.Status(limited)
	if err != nil {
		if refusal := refusalIn(err); refusal != nil {
			r.Reachable = true
			r.Problem = refusal.Error()
		}
		return err
	}
	r.Reachable = true
	r.Status = &status
	r.Proof = r.Proof.OrReported(status.LastRestore)
	var v *vault.Vault
	var list []*snapshot.Snapshot
	if v, err = d.List(limited); err == nil {
		r.Incomplete = v.Listing.Incomplete
		list, _, err = snapshot.List(limited, v)
	}
	r.Snapshots = len(snapshot.Current(list))
	// A clone's backup is not this computer's, unless it has made none since the cloning.
	if own := slices.DeleteFunc(slices.Clone(list), func(s *snapshot.Snapshot) bool { return s.Foreign }); len(own) > 0 {
		list = own
	}
	if len(list) > 0 {
		var latest []snapshotResult
		if latest, err = describeSnapshots(limited, v, list[len(list)-1:]); err == nil {
			r.Latest = &latest[0]
		}
	}
	if err != nil {
		r.Problem = cmp.Or(refusalIn(err), err).Error()
	}
	return err
}

func (a *app) printStatus(r *statusResult) {
	line := func(label, format string, args ...any) {
		a.printf("%-12s %s", label, harmless(fmt.Sprintf(format, args...)))
	}
	line("Computer", "%s, of the home with the fingerprint %s", r.Name, r.Fingerprint)
	switch {
	case r.Status != nil:
		r.printVault(line)
	case r.Reachable:
		line("Gateway", "%s answers, but cannot serve this computer just now", r.Gateway)
		line("Problem", "%s", r.Problem)
	default:
		line("Gateway", "no answer from %s", r.Gateway)
	}
	hasCircle := r.Status != nil && r.N > 0
	if hasCircle || !r.Proof.Proved.IsZero() || r.Proof.Loss != "" {
		line("Proved", "%s", describeProof(r.Proof, time.Now()))
	}
	if b := r.Backup; b != nil && b.BytesTotal > 0 {
		line("Backing up", "%s of %s done; the lid can be closed at any time", size(b.BytesDone), size(max(b.BytesTotal, b.BytesDone)))
	} else if b != nil {
		line("Backing up", "%s done; the lid can be closed at any time", size(b.BytesDone))
	}
	if len(r.Paused) > 0 {
		line("Schedule", "paused since the recovery; once your files are restored, start it with `porch schedule --resume`")
	} else if r.Schedule == nil {
		line("Schedule", "none; set one with `porch schedule FOLDER`")
	} else {
		line("Schedule", "%s", describePlan(*r.Schedule))
		if h := r.History; r.Status == nil && !h.Succeeded.IsZero() {
			line("Last backup", "%s", ago(h.Succeeded))
		}
		if h := r.History; h.Error != "" && !h.Away {
			line("Failing", "%s", h.Error)
		} else if h.LeftOut > 0 {
			line("Left out", "%s that Porch cannot read; `porch backup` names them", count(h.LeftOut, "item"))
		}
	}
	if h := r.Holding; h != nil && h.Error != "" {
		line("Holding", "%s: %s", printable(string(h.Dir)), h.Error)
	} else if h != nil {
		line("Holding", "%s of the %s offered in %s", size(h.Bytes), size(h.Size), printable(string(h.Dir)))
	}
	for _, warning := range r.Warnings {
		line("Warning", "%s", warning)
	}
	if r.Running {
		line("Background", "running")
	} else if r.Schedule != nil || r.Holding != nil {
		line("Background", "NOT running; start it with `porch service install` or `porch run`")
	}
}

func (r *statusResult) printVault(line func(label, format string, args ...any)) {
	line("Gateway", "%s, with %s online", r.Gateway, count(r.HomesOnline, "other home"))
	switch s := r.Latest; {
	case s == nil && r.Problem != "":
		line("Last backup", "not known: %s", r.Problem)
	case s == nil:
		line("Last backup", "none yet")
	case s.Checkpoint:
		line("Last backup", "unfinished, begun %s; its checkpoint %s is %s", ago(s.Time), s.ID, s.Stage)
	default:
		line("Last backup", "%s; snapshot %s is %s", ago(s.Time), s.ID, s.Stage)
	}
	bytes := r.Bytes
	stored := size(bytes.Total())
	if r.Problem == "" {
		stored += " in " + count(r.Snapshots, "snapshot")
	}
	line("Stored", "%s: %s offsite, %s safe", stored, size(bytes.AtLeast(archive.Offsite)), size(bytes.AtLeast(archive.Safe)))
	printProtection(*r.Status, line)
	if bytes.Unreachable > 0 {
		line("Unreachable", "%s; `porch check` names the files", size(bytes.Unreachable))
	}
	if r.Incomplete {
		line("Rebuilding", "the gateway is still asking the other homes what they hold")
	}
	if r.Waiting != "" {
		line("Waiting", "%s", r.Waiting)
	}
}

func ago(t time.Time) string { return progress.Roughly(time.Since(t)) + " ago" }
