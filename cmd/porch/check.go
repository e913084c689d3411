package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/porch-backup/porch/companion"
	"github.com/porch-backup/porch/companion/check"
	"github.com/porch-backup/porch/companion/progress"
	"github.com/porch-backup/porch/internal/units"
)

func (a *app) checkCommand() *cobra.Command {
	var share units.Share
	var offsite bool
	cmd := &cobra.Command{
		Use:   "check [--read-data[=SHARE]] [--offsite]",
		Short: "Check that every snapshot can be restored",
		Long: `Checks that everything each snapshot needs is known to the gateway. With
--read-data it also fetches the data, from other homes if need be, and verifies
every byte. What it finds damaged is stored again by the next backup.

With --offsite it restores a random sample of files from the other homes, as after
a fire, and leaves the gateway's copy aside. That fetches about 50 MB, and writes
nothing. The background service does so once a month.`,
		Example: "  porch check\n  porch check --read-data=5%\n  porch check --offsite",
		// A flag whose value is optional does not take the next word by itself.
		Args: func(cmd *cobra.Command, args []string) error {
			if len(args) == 1 && cmd.Flags().Changed("read-data") {
				return share.Set(args[0])
			}
			return cobra.NoArgs(cmd, args)
		},
		RunE: a.onDevice(func(ctx context.Context, d *companion.Device, _ []string) error {
			return a.check(ctx, d, float64(share), offsite)
		}),
	}
	cmd.Flags().BoolVar(&offsite, "offsite", false, "restore a sample from the other homes, and not from the gateway's copy")
	cmd.Flags().Var(&share, "read-data", "read back all the data, or a random share such as 5%")
	cmd.Flags().Lookup("read-data").NoOptDefVal = "100%"
	return cmd
}

type checkResult struct {
	check.Result
	Offsite *companion.OffsiteResult `json:"offsite,omitempty"` // only if it proved a restore
	// Caveat is set unless all of the vault is offsite, and its holders confirm it.
	Caveat string `json:"offsite_caveat,omitempty"`
}

func (a *app) check(ctx context.Context, d *companion.Device, share float64, offsite bool) (err error) {
	o := check.Options{ReadData: share, Progress: new(check.Progress)}
	stop := a.display.Track(func() progress.State {
		return progress.State{Done: o.Progress.BytesDone.Load(), Total: o.Progress.BytesTotal.Load()}
	})
	defer stop()
	var r checkResult
	if r.Result, err = d.Check(ctx, o); err != nil {
		return err
	}
	var unproved error
	if offsite {
		sample, err := d.CheckOffsite(ctx, o.Progress)
		r.Notes = append(r.Notes, sample.Notes...)
		r.Problems = append(r.Problems, sample.Problems...)
		if err != nil {
			unproved = fmt.Errorf("no restore from the other homes could be proved: %w", err)
		} else if len(sample.Problems) == 0 {
			r.Offsite = &sample
		}
	}
	// The check itself passes on the gateway's copy alone.
	status, err := d.Gateway.Status(ctx)
	if err != nil {
		return err
	}
	r.Caveat = offsiteCaveat(status)
	stop()
	err = result(a, r, func() { a.printCheck(r, share > 0, unproved == nil) })
	if len(r.Problems) > 0 {
		err = fmt.Errorf("the check found %s", count(len(r.Problems), "problem"))
	}
	return errors.Join(err, unproved)
}

func (a *app) printCheck(r checkResult, readData, finished bool) {
	for _, note := range r.Notes {
		a.note(note)
	}
	for _, problem := range r.Problems {
		a.printf("%s", harmless(problem))
	}
	if readData {
		a.printf("Read back %s from %s.", size(r.BytesRead), count(r.ArchivesRead, "data archive"))
	}
	if s := r.Offsite; s != nil {
		a.printf("Restored a sample from the other homes: %s from %s, all intact.", size(s.Bytes), count(s.Files, "file"))
	}
	if len(r.Problems) == 0 && finished {
		a.printf("No problems in %s.", count(r.Snapshots, "snapshot"))
	}
	if r.Caveat != "" {
		a.printf("%s", harmless(r.Caveat))
	}
}

// describeProof says when a restore from the other homes last worked.
func describeProof(r companion.OffsiteRecord, now time.Time) string {
	if r.Loss != "" {
		return "NO: the last restore from the other homes failed (" + r.Loss + "); `porch check --offsite` tries again"
	}
	var text string
	switch age := now.Sub(r.Proved); {
	case r.Proved.IsZero():
		text = "not yet; `porch check --offsite` tries a restore from the other homes"
	case age < -time.Minute:
		text = "a sample was restored from the other homes when this computer's clock said " + r.Proved.Local().Format(time.DateOnly)
	default:
		text = "a sample was restored from the other homes " + progress.Roughly(age) + " ago"
	}
	if r.Obstacle != "" {
		text += "; the last try proved nothing: " + r.Obstacle
	}
	return text
}
