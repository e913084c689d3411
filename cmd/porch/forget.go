package main

import (
	"context"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/porch-backup/porch/companion"
	"github.com/porch-backup/porch/companion/prune"
	"github.com/porch-backup/porch/companion/snapshot"
	"github.com/porch-backup/porch/companion/vault"
	"github.com/porch-backup/porch/internal/archive"
)

// policyCounts returns the fields of a policy by the names of their flags.
func policyCounts(p *snapshot.Policy) map[string]*uint {
	return map[string]*uint{
		"keep-last": &p.Last, "keep-hourly": &p.Hourly, "keep-daily": &p.Daily,
		"keep-weekly": &p.Weekly, "keep-monthly": &p.Monthly, "keep-yearly": &p.Yearly,
	}
}

func addPolicyFlags(cmd *cobra.Command, p *snapshot.Policy) {
	for name, field := range policyCounts(p) {
		cmd.Flags().UintVar(field, name, 0, "keep the `N` "+strings.Replace("newest "+name[len("keep-"):], " last", "", 1)+" snapshots")
	}
}

type forgetResult struct {
	Kept      []string      `json:"kept"`
	Forgotten []string      `json:"forgotten"`
	Prune     *prune.Result `json:"prune,omitempty"`
}

func (a *app) forgetCommand() *cobra.Command {
	var policy snapshot.Policy
	var dryRun, thenPrune, allComputers bool
	cmd := &cobra.Command{
		Use:   "forget ID... | --keep-last N ...",
		Short: "Delete snapshots, by ID or by what to keep",
		Long: `Deletes the snapshots named, or those that no --keep rule keeps. Rules apply to
each set of folders by itself. A daily snapshot is the last of its day, and days
without one do not count. The newest whole snapshot and the newest that is offsite
always stay, and while none is whole they all do.

'porch prune' then frees the space. Until the gateway's trash is emptied, after 14
days by default, 'porchd undelete' brings everything back.`,
		Example:           "  porch forget 3f2a9c41\n  porch forget --keep-daily 7 --keep-monthly 12 --dry-run",
		ValidArgsFunction: a.completeSnapshots(1 << 10),
		Args: func(_ *cobra.Command, ids []string) error {
			if (len(ids) == 0) == (policy == snapshot.Policy{}) {
				return usagef("give either the IDs of snapshots, or --keep rules that keep at least one")
			}
			return nil
		},
		RunE: a.onDevice(func(ctx context.Context, d *companion.Device, ids []string) error {
			v, err := d.Vault(ctx)
			if err != nil {
				return err
			}
			if allComputers {
				v.Lineage = nil
			}
			r := forgetResult{Kept: []string{}, Forgotten: []string{}}
			names, err := a.selectToForget(ctx, v, ids, policy, &r)
			if err == nil && !dryRun {
				err = v.Store.Delete(ctx, names...)
			}
			if err != nil {
				return err
			}
			if !a.json && dryRun {
				a.printf("Would forget %s.", count(len(names), "snapshot"))
			} else if !a.json {
				a.printf("Forgot %s.", count(len(names), "snapshot"))
			}
			if !thenPrune || dryRun {
				return result(a, r, func() {})
			}
			pruned, err := d.Prune(ctx, prune.Options{MaxUnused: prune.DefaultMaxUnused, MaxRepack: -1})
			if err != nil {
				return err
			}
			r.Prune = &pruned
			return result(a, r, func() { a.printPrune(pruned, false) })
		}),
	}
	addPolicyFlags(cmd, &policy)
	cmd.Flags().BoolVarP(&dryRun, "dry-run", "n", false, "only show what would be forgotten")
	cmd.Flags().BoolVar(&allComputers, "all-computers", false, "also apply the rules to the snapshots of a computer that this one was cloned from or to")
	cmd.Flags().BoolVar(&thenPrune, "prune", false, "prune afterwards")
	return cmd
}

// selectToForget returns the snapshots to forget.
func (a *app) selectToForget(ctx context.Context, v *vault.Vault, ids []string, policy snapshot.Policy, r *forgetResult) (names []archive.Name, err error) {
	list, _, err := snapshot.List(ctx, v)
	if err != nil {
		return nil, err
	}
	for _, id := range ids {
		if strings.EqualFold(id, "latest") {
			return nil, usagef("name a snapshot by its ID to forget it; `porch snapshots` lists them")
		}
		named, err := snapshot.Named(v, id)
		if err != nil {
			return nil, err
		}
		for _, name := range append(snapshot.CheckpointsOf(list, named), named) {
			if !slices.Contains(names, name) {
				names = append(names, name)
				r.Forgotten = append(r.Forgotten, snapshot.ID(name))
			}
		}
	}
	if len(ids) > 0 {
		return names, nil
	}
	verdicts, err := snapshot.Retain(ctx, v, list, policy)
	for _, s := range verdicts {
		verdict := "forget"
		if len(s.Reasons) > 0 {
			verdict = "keep: " + strings.Join(s.Reasons, ", ")
			r.Kept = append(r.Kept, s.ID())
		} else {
			r.Forgotten = append(r.Forgotten, s.ID())
		}
		if !a.json {
			a.printf("%s  %s  %s", s.ID(), s.When(), verdict)
		}
	}
	return snapshot.Unkept(verdicts), err
}
