package companion

import (
	"context"
	"slices"
	"time"

	"github.com/porch-backup/porch/companion/backup"
	"github.com/porch-backup/porch/companion/internal/pathcase"
	"github.com/porch-backup/porch/companion/schedule"
	"github.com/porch-backup/porch/companion/snapshot"
	"github.com/porch-backup/porch/companion/vault"
	"github.com/porch-backup/porch/internal/archive"
)

// retain applies the plan's retention after it has made a snapshot. It leaves alone
// the snapshots of folders that were never scheduled, which a person made.
func (d *Device) retain(ctx context.Context, made *snapshot.Snapshot) error {
	return d.withVault(ctx, frugal, func(v *vault.Vault) error {
		plan, err := d.Plan()
		if err != nil || plan.Every == 0 {
			return err
		}
		names, err := expired(ctx, v, plan, made.Series())
		if err != nil {
			return err
		}
		return v.Store.Delete(ctx, names...)
	})
}

// expired returns the snapshots to forget: of the series that is scheduled now, and
// of those that were earlier.
//
// An earlier series gets no new snapshots, so by itself it would stay at its last 24
// hours, 14 days and so on for ever. It is judged together with what followed it.
func expired(ctx context.Context, v *vault.Vault, plan schedule.Plan, series string) ([]archive.Name, error) {
	list, _, err := snapshot.List(ctx, v)
	if err != nil {
		return nil, err
	}
	var current, scheduled []*snapshot.Snapshot
	for _, s := range list {
		switch {
		case s.Foreign:
		case s.Series() == series:
			current = append(current, s)
			scheduled = append(scheduled, s)
		case wasScheduled(plan, s):
			scheduled = append(scheduled, s)
		}
	}
	verdicts, err := snapshot.Retain(ctx, v, current, plan.Keep)
	if err != nil || len(scheduled) == len(current) {
		return snapshot.Unkept(verdicts), err
	}
	needed, err := newestOfEachFolder(ctx, v, scheduled)
	if err != nil {
		return nil, err
	}
	for _, verdict := range plan.Keep.Apply(scheduled, time.Local) {
		spared := needed[verdict.Snapshot] || slices.Contains(v.BeingRestored, verdict.Archive.Name)
		if verdict.Series() != series && !spared {
			verdicts = append(verdicts, verdict)
		}
	}
	return snapshot.Unkept(verdicts), nil
}

// wasScheduled is false for a backup by hand after its folders left the schedule.
func wasScheduled(plan schedule.Plan, s *snapshot.Snapshot) bool {
	name := backup.SeriesName(s.Sources)
	return slices.ContainsFunc(plan.Earlier, func(e schedule.Earlier) bool { return !s.Time.After(e.Until) && seriesOf(e.Paths) == name })
}

// newestOfEachFolder returns, for every folder, the snapshots that have it from the
// newest back to the newest that is finished and whole, and the newest that is offsite.
func newestOfEachFolder(ctx context.Context, v *vault.Vault, list []*snapshot.Snapshot) (map[*snapshot.Snapshot]bool, error) {
	byFolder := map[string][]*snapshot.Snapshot{}
	for _, s := range list {
		for _, path := range s.Paths() {
			key := pathcase.Key(path)
			byFolder[key] = append(byFolder[key], s)
		}
	}
	surveyor := snapshot.NewSurveyor(v)
	needed := map[*snapshot.Snapshot]bool{}
	for _, having := range byFolder {
		var foundWhole, foundOffsite bool
		for _, s := range slices.Backward(having) {
			whole, err := surveyor.Whole(ctx, s)
			if err != nil {
				return nil, err
			}
			stage, err := surveyor.Stage(ctx, s)
			if err != nil {
				return nil, err
			}
			offsite := stage >= archive.Offsite
			// A checkpoint may be all that will name the data which has left home so far.
			standsIn := !foundOffsite && (offsite || (s.Checkpoint && v.Listing.Circle))
			if !foundWhole || standsIn {
				needed[s] = true
			}
			foundWhole = foundWhole || (whole && !s.Checkpoint)
			foundOffsite = foundOffsite || (offsite && !s.Checkpoint)
			if foundWhole && foundOffsite {
				break
			}
		}
	}
	return needed, nil
}
