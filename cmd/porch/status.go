package main

import (
	"context"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/porch-backup/porch/cmd/porch/internal/ops"
	"github.com/porch-backup/porch/companion"
	"github.com/porch-backup/porch/companion/progress"
	"github.com/porch-backup/porch/internal/archive"
)

type statusResult struct {
	*ops.Status
	Verdict ops.Verdict `json:"verdict"`
}

func (a *app) statusCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "status",
		Short:   "Show how safe this computer's backups are",
		Long:    "Shows how far the backups have got, the schedule, and the space held for other\nhomes. Away from the gateway it shows what this computer knows, and exits with 1.",
		Example: "  porch status\n  porch status --json",
		Args:    cobra.NoArgs,
		RunE: a.onDevice(func(ctx context.Context, d *companion.Device, _ []string) error {
			r, err := ops.LocalStatus(d)
			if err != nil {
				return err
			}
			if r.Holding, err = ops.ReadHolding(d.Folders); err != nil {
				return err
			}
			remote, remoteErr := ops.AskGateway(ctx, d, ops.Remote{})
			r.SetRemote(remote)
			if err := result(a, statusResult{r, r.Verdict(time.Now())}, func() { a.printStatus(d.Folders, r) }); err != nil {
				return err
			}
			return remoteErr
		}),
	}
}

func (a *app) printStatus(f companion.Folders, r *ops.Status) {
	line := func(label, format string, args ...any) {
		a.printf("%-12s %s", label, harmless(fmt.Sprintf(format, args...)))
	}
	line("Computer", "%s, of the home with the fingerprint %s", r.Name, r.Fingerprint)
	switch {
	case r.Status != nil:
		printVault(r, line)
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
		if !r.PausedUntil.IsZero() {
			line("Paused", "for %s more; `porch schedule --pause 0` ends that", ops.Roughly(time.Until(r.PausedUntil)))
		}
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
	if hasCircle && ops.ReadSheetState(f).Lacks() {
		line("Sheet", "the recovery sheet was made without a ticket, which leads to your circle; `porch app` prints one")
	}
	if r.Running {
		line("Background", "running")
	} else if r.Schedule != nil || r.Holding != nil {
		line("Background", "NOT running; start it with `porch service install` or `porch run`")
	}
}

func printVault(r *ops.Status, line func(label, format string, args ...any)) {
	line("Gateway", "%s, with %s online", r.Gateway, count(r.HomesOnline, "other home"))
	switch s := r.Latest; {
	case s == nil && r.Problem != "":
		line("Last backup", "not known: %s", r.Problem)
	case s == nil:
		line("Last backup", "none yet")
	case s.Checkpoint:
		line("Last backup", "unfinished, begun %s; its checkpoint %s is %s", ago(s.Time), s.ID, s.Stage)
	case s.ID == r.History.Unchanged:
		line("Last backup", "%s; nothing had changed since snapshot %s of %s, which is %s", ago(r.History.Succeeded), s.ID, ago(s.Time), s.Stage)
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
