// Package recovery takes a computer from its recovery sheet to restored files and a
// running schedule, for the guide in the terminal and for the page.
package recovery

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/porch-backup/porch/cmd/porch/internal/ops"
	"github.com/porch-backup/porch/cmd/porch/internal/phone"
	"github.com/porch-backup/porch/companion"
	"github.com/porch-backup/porch/companion/phrase"
	"github.com/porch-backup/porch/companion/restore"
	"github.com/porch-backup/porch/companion/schedule"
	"github.com/porch-backup/porch/companion/snapshot"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/knownfolder"
	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/lan"
)

// NeedsTicket reports whether a recovery on a gateway has to be told where the circle is.
func NeedsTicket(hello lan.Hello) bool { return hello.Home == nil && hello.Circle == "" }

// WhichComputer is the error of a recovery that must be told whose backup to take over.
type WhichComputer struct {
	error
	Names []string
}

func (w WhichComputer) Unwrap() error { return w.error }

// TakeOver takes over a computer's vault, and returns the phones whose keys came with it.
func TakeOver(ctx context.Context, f companion.Folders, in companion.Introduction, secret identity.Secret, ticket string) (d *companion.Device, phones []string, err error) {
	d, err = companion.Recover(ctx, f, in, secret, ticket)
	if err == nil {
		return d, phone.Home{Device: d}.RecoverKeys(ctx, secret, in.OnNote), nil
	}
	if !errors.Is(err, wire.NotFound) {
		return nil, nil, err
	}
	// If the name is what was missing, the gateway is the home's by now, and knows its computers.
	hello, helloErr := in.Greet(ctx, f)
	names := schedule.Convert[string](hello.Vaults)
	if helloErr != nil || hello.Home == nil || len(names) == 0 {
		return nil, nil, err
	}
	return nil, nil, WhichComputer{err, names}
}

// LostFolder is a folder that was backed up, as its newest usable snapshot has it.
type LostFolder struct {
	snapshot.Source
	Snapshot *snapshot.Snapshot
	// Scheduled is false for a folder that the lost computer no longer backed up by itself.
	Scheduled bool
	// FitsHere is set if it can go back to its own path on this computer.
	FitsHere bool
}

// Survey is what there is to bring back.
type Survey struct {
	Folders    []LostFolder
	Notes      []string
	Incomplete bool // more may turn up when more homes have answered
}

// SurveyBackup lists the folders of all snapshots, those of the newest first.
func SurveyBackup(ctx context.Context, d *companion.Device) (survey Survey, err error) {
	v, err := d.Vault(ctx)
	if err != nil {
		return survey, err
	}
	d.RecoverPlan(ctx)
	plan, _ := d.Plan()
	scheduled := schedule.Convert[string](slices.Concat(plan.Paused, plan.Paths))
	list, unreadable, err := snapshot.List(ctx, v)
	if err != nil {
		return survey, err
	}
	for _, u := range unreadable {
		survey.Notes = append(survey.Notes, u.Error())
	}
	survey.Incomplete = v.Listing.Incomplete
	home, _ := os.UserHomeDir()
	for _, source := range distinctSources(list, scheduled) {
		choice, err := snapshot.Choose(ctx, v, "latest", []string{source.Path}, time.Now())
		if err != nil {
			return survey, err
		}
		folder := LostFolder{Source: source.Source, Snapshot: source.newest, FitsHere: fitsHere(source.Path, home)}
		if i := slices.IndexFunc(choice.Sources, func(s snapshot.Source) bool { return s.Path == source.Path }); i >= 0 {
			folder.Source = choice.Sources[i]
			folder.Snapshot = choice.Snapshot
			survey.Notes = append(survey.Notes, choice.Notes...)
		}
		folder.Scheduled = len(scheduled) == 0 || slices.Contains(scheduled, source.Path)
		survey.Folders = append(survey.Folders, folder)
	}
	slices.Sort(survey.Notes)
	survey.Notes = slices.Compact(survey.Notes)
	return survey, nil
}

type datedSource struct {
	snapshot.Source
	newest *snapshot.Snapshot
}

// distinctSources leaves out a folder that lies within one of a newer snapshot, unless it is scheduled.
func distinctSources(list []*snapshot.Snapshot, scheduled []string) (sources []datedSource) {
	for _, s := range slices.Backward(list) {
		newer := sources
		for _, source := range s.Sources {
			same := slices.ContainsFunc(newer, func(n datedSource) bool { return n.Path == source.Path })
			inside := slices.ContainsFunc(newer, func(n datedSource) bool { return snapshot.Within(slashed(source.Path), slashed(n.Path)) })
			covered := inside && !slices.Contains(scheduled, source.Path)
			if !same && !covered {
				sources = append(sources, datedSource{source, s})
			}
		}
	}
	return sources
}

func slashed(path string) string { return strings.ReplaceAll(path, `\`, "/") }

// fitsHere is false for another system's path, another user's home, and a disk that is not there.
func fitsHere(path, home string) bool {
	if !filepath.IsAbs(path) {
		return false
	}
	if home != "" && snapshot.Within(slashed(path), slashed(home)) {
		return true
	}
	if _, err := os.Stat(path); err == nil {
		return true
	}
	return canWriteIn(filepath.Dir(path))
}

func canWriteIn(dir string) bool {
	probe, err := os.CreateTemp(dir, ".porch-probe-")
	if err != nil {
		return false
	}
	_ = probe.Close()
	_ = os.Remove(probe.Name())
	return true
}

// DefaultTarget is where folders go that cannot go back to where they were.
func DefaultTarget() string {
	home, _ := os.UserHomeDir()
	return filepath.Join(home, "Restored")
}

// FullRestore brings folders back after a recovery, and then starts their backups again.
type FullRestore struct {
	Folders []LostFolder // as the person has confirmed them, which is what allows writing there
	Target  string       // absolute, or empty for where they were
	Problem func(path string, err error)
	Note    func(text string)

	earlierBytes atomic.Int64 // of the snapshots that are done
	current      atomic.Pointer[restore.Progress]
}

// FullRestoreResult is the outcome of a FullRestore.
type FullRestoreResult struct {
	restore.Result
	Placed    []string `json:"placed"`
	Kept      int      `json:"kept"`      // files that were in the way, and were renamed
	Scheduled bool     `json:"scheduled"` // backups have started again
}

// Progress may be called while Run is at work.
func (r *FullRestore) Progress() (done, total int64) {
	done = r.earlierBytes.Load()
	total = done
	if p := r.current.Load(); p != nil {
		done += p.BytesDone.Load()
		total += p.BytesTotal.Load()
	}
	return done, total
}

// Run leaves the schedule paused unless everything came back, since a backup of
// half a folder would become the latest. Running it again goes on from there.
func (r *FullRestore) Run(ctx context.Context, d *companion.Device) (result FullRestoreResult, err error) {
	if len(r.Folders) == 0 {
		return result, errors.New("choose at least one folder")
	}
	var toSchedule []schedule.Path
	groups := groupBySnapshot(r.Folders)
	for i, group := range groups {
		placed, err := r.restoreGroup(ctx, d, group, targetFor(r.Target, group, groups[i+1:]), &result)
		if err != nil {
			return result, err
		}
		for _, folder := range group {
			path, ok := placed[folder.Name]
			if !ok {
				continue
			}
			if r.Target == "" {
				path = folder.Path // as it was spelled, so that its snapshots stay one series
			}
			result.Placed = append(result.Placed, path)
			if folder.Scheduled {
				toSchedule = append(toSchedule, schedule.Path(path))
			}
		}
	}
	if err := ops.RestoreFailure(result.Result, r.Target); err != nil {
		return result, err
	}
	plan, keepsAll, err := ops.PlanForVault(ctx, d)
	if err != nil {
		return result, fmt.Errorf("the files are back, but backups have not started: %w", err)
	}
	if len(plan.Paths) > 0 || len(toSchedule) == 0 {
		result.Scheduled = len(plan.Paths) > 0
		return result, nil
	}
	if keepsAll {
		r.Note(ops.KeepsAllNote)
	}
	plan.Paths = toSchedule
	// A list of excludes that was outside the restored folders is gone.
	plan.ExcludeFiles = slices.DeleteFunc(plan.ExcludeFiles, func(file schedule.Path) bool {
		_, err := os.Stat(string(file))
		if err != nil {
			r.Note(fmt.Sprintf("the list of excludes %s is not on this computer, so backups go on without it", ops.Printable(string(file))))
		}
		return err != nil
	})
	if _, err := d.SetPlan(plan); err != nil {
		return result, fmt.Errorf("the files are back, but backups have not started: %w", err)
	}
	_ = knownfolder.Tracker{StateDir: d.State}.Follow(schedule.Convert[string](plan.Paths)) // the service does so too
	result.Scheduled = true
	return result, nil
}

// groupBySnapshot puts the oldest first, so that where folders overlap the newest wins.
func groupBySnapshot(folders []LostFolder) (groups [][]LostFolder) {
	for _, folder := range slices.Backward(folders) {
		i := slices.IndexFunc(groups, func(g []LostFolder) bool { return g[0].Snapshot.ID() == folder.Snapshot.ID() })
		if i < 0 {
			i = len(groups)
			groups = append(groups, nil)
		}
		groups[i] = slices.Insert(groups[i], 0, folder)
	}
	return groups
}

// targetFor keeps a folder apart from one of the same name in a newer snapshot.
func targetFor(target string, group []LostFolder, newer [][]LostFolder) string {
	for _, other := range slices.Concat(newer...) {
		clashes := slices.ContainsFunc(group, func(f LostFolder) bool { return strings.EqualFold(f.Name, other.Name) })
		if clashes && target != "" {
			return filepath.Join(target, "older-"+group[0].Snapshot.ID())
		}
	}
	return target
}

// restoreGroup returns where each folder went, by its name in the snapshot.
func (r *FullRestore) restoreGroup(ctx context.Context, d *companion.Device, group []LostFolder, target string, sum *FullRestoreResult) (map[string]string, error) {
	placed := map[string]string{}
	o := restore.Options{
		Target: target, Problem: r.Problem, Note: r.Note, Progress: new(restore.Progress),
		Placed: func(inSnapshot, onDisk string) { placed[inSnapshot] = onDisk },
		Kept:   func(string, string) { sum.Kept++ },
	}
	if r.Target == "" {
		o.InPlace = new(restore.InPlace)
	}
	for _, folder := range group {
		if r.Target != "" {
			o.Paths = append(o.Paths, folder.Name)
			continue
		}
		if !filepath.IsAbs(folder.Path) {
			return nil, fmt.Errorf("%s was on another kind of system; bring it back into a folder", ops.Printable(folder.Path))
		}
		o.Paths = append(o.Paths, folder.Path)
		o.InPlace.Trusted = append(o.InPlace.Trusted, folder.Path)
	}
	r.current.Store(o.Progress)
	_, result, err := d.Restore(ctx, group[0].Snapshot.ID(), o)
	r.current.Store(nil)
	r.earlierBytes.Add(o.Progress.BytesDone.Load())
	sum.Files += result.Files
	sum.Bytes += result.Bytes
	sum.Present += result.Present
	sum.Conflicts += result.Conflicts
	sum.Failed += result.Failed
	sum.Links += result.Links
	return placed, err
}

// ticketInText matches a ticket that has been wrapped, or printed in groups.
var ticketInText = regexp.MustCompile(`(?i)\bporcha[a-z0-9\s]{80,}`)

// ReadSheet takes the phrase from text and, if that is a whole sheet, the ticket too.
func ReadSheet(text string) (secret identity.Secret, ticket string, err error) {
	ticket = ticketInText.FindString(text)
	if secret, err = phrase.Parse(strings.Replace(text, ticket, "", 1)); err != nil && ticket != "" {
		secret, err = phrase.Parse(text) // the match may have run on into the words
	}
	return secret, strings.TrimSpace(ticket), err
}

// AwaitSurvey is SurveyBackup, but waits while there is nothing yet and more may turn up.
func AwaitSurvey(ctx context.Context, d *companion.Device, waiting func(reason string)) (Survey, error) {
	defer waiting("")
	for {
		survey, err := SurveyBackup(ctx, d)
		if err != nil || len(survey.Folders) > 0 || !survey.Incomplete {
			return survey, err
		}
		waiting("more of the homes that hold your backup have to come online")
		if !wake.Wait(ctx, 2*time.Second) {
			return survey, ctx.Err()
		}
	}
}
