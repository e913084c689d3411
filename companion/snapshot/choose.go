package snapshot

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/porch-backup/porch/companion/vault"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/units"
)

// Choice is the snapshot that a person meant.
type Choice struct {
	*Snapshot
	Notes []string // why it may not be the one they expect
}

// Choose finds a snapshot by "latest", the start of its ID, a date or an age
// such as "3d ago". All but an ID mean the newest finished and whole snapshot
// of that time among those with all of paths, as far as there is one.
func Choose(ctx context.Context, v *vault.Vault, spec string, paths []string, now time.Time) (Choice, error) {
	list, unreadable, err := List(ctx, v)
	if err != nil {
		return Choice{}, err
	}
	until, isTime := parseTime(spec, now)
	if !isTime && !strings.EqualFold(spec, "latest") {
		name, err := Named(v, spec)
		if err != nil {
			return Choice{}, err
		}
		if i := slices.IndexFunc(unreadable, func(u Unreadable) bool { return u.Name == name }); i >= 0 {
			return Choice{}, unreadable[i]
		}
		return Choice{Snapshot: list[slices.IndexFunc(list, func(s *Snapshot) bool { return s.Archive.Name == name })]}, nil
	}
	switch {
	case len(list) == 0 && len(unreadable) > 0:
		return Choice{}, unreadable[len(unreadable)-1]
	case len(list) == 0 && v.Listing.Incomplete:
		return Choice{}, errors.New("the gateway knows of no snapshot yet, and is still asking the other homes; try again later")
	case len(list) == 0:
		return Choice{}, errors.New("there are no snapshots yet; make one with `porch backup FOLDER`")
	}
	var clockNotes []string
	if isTime {
		oldest := list[0]
		list, clockNotes = madeBy(list, until, now)
		if len(list) == 0 && oldest.Time.After(now.Add(clockSlack)) {
			return Choice{}, fmt.Errorf("there is no snapshot from %s or before; the oldest is from %s, but this computer's clock says %s. Name one by its ID from `porch snapshots`",
				spec, oldest.When(), now.Format(time.DateTime))
		}
		if len(list) == 0 && len(clockNotes) > 0 {
			return Choice{}, fmt.Errorf("no snapshot is known to be from %s or before: %s", spec, clockNotes[0])
		}
		if len(list) == 0 {
			return Choice{}, fmt.Errorf("there is no snapshot from %s or before; the oldest is from %s", spec, oldest.When())
		}
	}
	list = prefer(list, func(s *Snapshot) bool { _, err := s.Locate(paths); return err == nil })
	twinNotes := noteTwin(v, list)
	list = prefer(list, func(s *Snapshot) bool { return !s.Foreign })
	choice, err := newestUsable(ctx, v, list)
	if err != nil {
		return Choice{}, err
	}
	choice.Notes = append(choice.Notes, clockNotes...)
	choice.Notes = append(choice.Notes, twinNotes...)
	if !isTime && choice.Snapshot == list[len(list)-1] {
		choice.noteAge(v, now)
	}
	if choice.Foreign {
		choice.Notes = append(choice.Notes, fmt.Sprintf("snapshot %s was made before this computer was cloned, or by its twin", choice.ID()))
	}
	if !slices.ContainsFunc(paths, func(path string) bool { return path != "/" }) {
		choice.noteOthers(list)
	}
	for _, u := range unreadable {
		choice.Notes = append(choice.Notes, u.Error())
	}
	if v.Listing.Incomplete {
		choice.Notes = append(choice.Notes, "the gateway has not heard from all the other homes yet, so there may be a newer snapshot")
	}
	return choice, nil
}

// noteTwin is for a computer that has just recovered a vault which two have shared.
// It succeeds the one that backed up last, which need not be the one that was lost.
func noteTwin(v *vault.Vault, list []*Snapshot) []string {
	hasOwn := slices.ContainsFunc(list, func(s *Snapshot) bool { return !s.Foreign })
	if v.Lineage == nil || !v.Lineage().TakeOver || !hasOwn {
		return nil
	}
	for _, s := range slices.Backward(list) {
		if s.Foreign && !s.Checkpoint {
			return []string{fmt.Sprintf("a computer and its clone have shared this backup, and this is from the one that backed up last; the other's newest snapshot is %s of %s", s.ID(), s.When())}
		}
	}
	return nil
}

// noteAge is for a computer that has just recovered a vault. What knew of the backups that
// found nothing changed has burnt, so an old date need not mean that work is lost.
func (c *Choice) noteAge(v *vault.Vault, now time.Time) {
	recovered := v.Lineage != nil && v.Lineage().TakeOver
	wasScheduled := len(c.Plan) > 0
	if recovered && wasScheduled && now.Sub(c.Time) > units.Day {
		c.Notes = append(c.Notes, fmt.Sprintf("snapshot %s is of %s, but scheduled backups make a snapshot only when something has changed, so later ones may have found these same files", c.ID(), c.When()))
	}
}

// noteOthers names the sources that only other snapshots have, lest someone take
// the last thing they backed up for everything.
func (c *Choice) noteOthers(list []*Snapshot) {
	const most = 5
	covered := c.Paths()
	noted := 0
	for _, s := range slices.Backward(list) {
		for _, path := range s.Paths() {
			isCovered := slices.ContainsFunc(covered, func(dir string) bool {
				return Within(filepath.ToSlash(path), strings.TrimSuffix(filepath.ToSlash(dir), "/"))
			})
			if noted < most && !isCovered {
				covered = append(covered, path)
				noted++
				c.Notes = append(c.Notes, fmt.Sprintf("%s is not in snapshot %s, but in %s of %s", path, c.ID(), s.ID(), s.When()))
			}
		}
	}
}

// prefer narrows a list, unless that would leave nothing.
func prefer(list []*Snapshot, good func(*Snapshot) bool) []*Snapshot {
	if some := slices.DeleteFunc(slices.Clone(list), func(s *Snapshot) bool { return !good(s) }); len(some) > 0 {
		return some
	}
	return list
}

// newestUsable picks from a list, oldest first, preferring finished and whole snapshots.
func newestUsable(ctx context.Context, v *vault.Vault, list []*Snapshot) (Choice, error) {
	finished := prefer(list, func(s *Snapshot) bool { return !s.Checkpoint })
	newest := finished[len(finished)-1]
	last := list[len(list)-1]
	surveyor := NewSurveyor(v)
	whole, err := surveyor.NewestWhole(ctx, finished)
	if err == nil && whole != newest && len(v.Strays()) > 0 {
		// What looks lost may be only the index.
		if err = v.Salvage(ctx); err == nil {
			surveyor = NewSurveyor(v)
			whole, err = surveyor.NewestWhole(ctx, finished)
		}
	}
	if err == nil && whole == nil {
		whole, err = surveyor.NewestWhole(ctx, list)
	}
	c := Choice{Snapshot: whole}
	switch {
	case whole == nil:
		c = Choice{newest, []string{"no snapshot is whole; using the newest, " + newest.ID()}}
	case whole != newest:
		c.Notes = append(c.Notes, fmt.Sprintf("snapshot %s of %s lacks some data; using %s of %s, the newest that is whole. Name %[1]s to get what is left of it",
			newest.ID(), newest.When(), whole.ID(), whole.When()))
	}
	if c.Checkpoint {
		c.Notes = append(c.Notes, fmt.Sprintf("snapshot %s is a checkpoint of a backup that had not finished", c.ID()))
	} else if last.Checkpoint {
		c.Notes = append(c.Notes, fmt.Sprintf("a later backup has not finished; name its checkpoint, %s, to use that", last.ID()))
	}
	return c, err
}

// When returns the snapshot's time for people.
func (s *Snapshot) When() string { return s.Time.Local().Format(time.DateTime) }

// Named finds a snapshot's archive by the start of its ID.
func Named(v *vault.Vault, prefix string) (archive.Name, error) {
	const shortest = 4
	matches := slices.DeleteFunc(v.Archives(archive.Snapshots), func(a archive.Info) bool {
		return len(prefix) < shortest || !strings.HasPrefix(a.Name.Hash.String(), strings.ToLower(prefix))
	})
	switch len(matches) {
	case 0:
		return archive.Name{}, fmt.Errorf("there is no snapshot %q; `porch snapshots` lists their IDs, and a date is written as 2031-12-24 or \"2031-12-24 18:00\"", prefix)
	case 1:
		return matches[0].Name, nil
	}
	return archive.Name{}, fmt.Errorf("%d snapshots begin with %s; give more of the ID", len(matches), prefix)
}

// parseTime returns the last instant that text covers: a date includes its
// whole day.
func parseTime(text string, now time.Time) (time.Time, bool) {
	text = strings.TrimSpace(text)
	switch strings.ToLower(text) {
	case "today":
		text = now.Format(time.DateOnly)
	case "yesterday":
		text = now.AddDate(0, 0, -1).Format(time.DateOnly)
	}
	if age, ok := strings.CutSuffix(strings.ToLower(text), "ago"); ok {
		d, err := units.ParseDuration(strings.TrimSpace(age))
		return now.Add(-time.Duration(d)), err == nil
	}
	if t, err := time.ParseInLocation(time.DateOnly, text, now.Location()); err == nil {
		return t.AddDate(0, 0, 1).Add(-1), true
	}
	for layout, covers := range map[string]time.Duration{
		"2006-01-02T15:04": time.Minute, "2006-01-02T15:04:05": time.Second, time.RFC3339: time.Second,
	} {
		if t, err := time.ParseInLocation(layout, strings.Replace(text, " ", "T", 1), now.Location()); err == nil {
			return t.Truncate(covers).Add(covers - 1), true
		}
	}
	return time.Time{}, false
}
