package snapshot

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/porch-backup/porch/companion/vault"
	"github.com/porch-backup/porch/internal/archive"
)

// Policy says how many snapshots to keep of each set of sources: the last few,
// and the newest of each of so many periods. Periods without a snapshot do not
// count, so neither a long holiday nor a wrong clock can expire anything.
type Policy struct {
	Last    uint `json:"last"    cbor:"1,keyasint"`
	Hourly  uint `json:"hourly"  cbor:"2,keyasint"`
	Daily   uint `json:"daily"   cbor:"3,keyasint"`
	Weekly  uint `json:"weekly"  cbor:"4,keyasint"`
	Monthly uint `json:"monthly" cbor:"5,keyasint"`
	Yearly  uint `json:"yearly"  cbor:"6,keyasint"`
}

type rule struct {
	name   string
	count  uint
	period func(*Snapshot) string
}

func (p Policy) rules(zone *time.Location) []rule {
	by := func(layout string) func(*Snapshot) string {
		return func(s *Snapshot) string { return s.Time.In(zone).Format(layout) }
	}
	return []rule{
		{"last", p.Last, func(s *Snapshot) string { return s.Archive.Name.String() }},
		{"hourly", p.Hourly, by("2006-01-02 15 -0700")},
		{"daily", p.Daily, by(time.DateOnly)},
		{"weekly", p.Weekly, func(s *Snapshot) string { return fmt.Sprint(s.Time.In(zone).ISOWeek()) }},
		{"monthly", p.Monthly, by("2006-01")},
		{"yearly", p.Yearly, by("2006")},
	}
}

func (p Policy) String() string {
	var parts []string
	for _, r := range p.rules(time.UTC) {
		if r.count > 0 {
			parts = append(parts, fmt.Sprint(r.count, " ", r.name))
		}
	}
	if len(parts) == 0 {
		return "everything"
	}
	return strings.Join(parts, ", ")
}

// Verdict says why a snapshot is kept. With no reasons it is to be forgotten.
type Verdict struct {
	*Snapshot
	Reasons []string
}

// Apply judges the snapshots of one series, given oldest first. A checkpoint is
// kept only while nothing is newer. The zero Policy keeps all others.
func (p Policy) Apply(series []*Snapshot, zone *time.Location) []Verdict {
	verdicts := make([]Verdict, len(series))
	for i, s := range series {
		verdicts[i].Snapshot = s
		if s.Checkpoint && i == len(series)-1 {
			verdicts[i].Reasons = []string{"unfinished"}
		}
	}
	if p == (Policy{}) {
		p.Last = uint(len(series))
	}
	for _, r := range p.rules(zone) {
		seen := map[string]bool{}
		for i, s := range slices.Backward(series) {
			period := r.period(s)
			if !s.Checkpoint && !seen[period] && uint(len(seen)) < r.count {
				seen[period] = true
				verdicts[i].Reasons = append(verdicts[i].Reasons, r.name)
			}
		}
	}
	return verdicts
}

// Retain applies a policy to each series in a list. It keeps all Foreign snapshots,
// since their computer has a policy of its own.
func Retain(ctx context.Context, v *vault.Vault, list []*Snapshot, p Policy) (all []Verdict, err error) {
	groups := map[string][]*Snapshot{}
	for _, s := range list {
		groups[s.Series()] = append(groups[s.Series()], s)
	}
	surveyor := NewSurveyor(v)
	reasons := map[*Snapshot][]string{}
	keep := func(s *Snapshot, reason string) {
		if len(reasons[s]) == 0 {
			reasons[s] = []string{reason}
		}
	}
	for _, series := range groups {
		for _, verdict := range p.Apply(series, time.Local) {
			reasons[verdict.Snapshot] = verdict.Reasons
		}
		if err := surveyor.keepEssential(ctx, series, keep); err != nil {
			return nil, err
		}
	}
	for _, s := range list {
		if slices.Contains(v.BeingRestored, s.Archive.Name) {
			keep(s, "its restore is unfinished")
		}
		if s.Foreign {
			reasons[s] = []string{"another computer's"}
		}
		all = append(all, Verdict{s, reasons[s]})
	}
	return all, nil
}

// keepEssential names the snapshots of a series that stay whatever the policy.
func (s *Surveyor) keepEssential(ctx context.Context, series []*Snapshot, keep func(s *Snapshot, reason string)) error {
	finished := slices.DeleteFunc(slices.Clone(series), func(s *Snapshot) bool { return s.Checkpoint })
	whole, err := s.NewestWhole(ctx, finished)
	if err != nil {
		return err
	} else if whole != nil {
		keep(whole, "newest whole")
	}
	superseded := Superseded(series, s.vault.Listing)
	for _, snap := range series {
		if snap.Checkpoint && !slices.Contains(superseded, snap.Archive.Name) {
			keep(snap, "nothing newer is offsite")
		} else if whole == nil && len(finished) > 0 {
			keep(snap, "none is whole") // there is no telling which will be, once their archives are back
		}
	}
	for _, snap := range slices.Backward(finished) {
		if stage, err := s.Stage(ctx, snap); err != nil {
			return err
		} else if stage >= archive.Offsite {
			keep(snap, "newest offsite")
			break
		}
	}
	return nil
}

// Unkept returns the archives of the snapshots that no reason keeps.
func Unkept(verdicts []Verdict) (names []archive.Name) {
	for _, verdict := range verdicts {
		if len(verdict.Reasons) == 0 {
			names = append(names, verdict.Archive.Name)
		}
	}
	return names
}
