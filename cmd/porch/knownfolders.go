package main

import (
	"context"
	"fmt"
	"path/filepath"
	"strings"

	"github.com/porch-backup/porch/cmd/porch/internal/ops"
	"github.com/porch-backup/porch/companion"
	"github.com/porch-backup/porch/companion/schedule"
	"github.com/porch-backup/porch/internal/knownfolder"
)

// listKnownFolders shows the folders that the guide takes by name.
func (q *dialogue) listKnownFolders(known []knownfolder.Folder) {
	if len(known) == 0 {
		return
	}
	q.printf("Press Enter for your whole home folder, or type a path or one of these names:")
	for _, f := range known {
		q.printf("  %-10s %s", f.Name, printable(f.Path))
	}
}

// typedFolder is typedPath, except that "Documents" means wherever the system has
// that folder. A terminal opens in the home folder, where OneDrive leaves an
// empty one of the same name.
func typedFolder(text string, known []knownfolder.Folder) string {
	for _, f := range known {
		if strings.EqualFold(text, f.Name) {
			return f.Path
		}
	}
	return ops.TypedPath(text)
}

// offerKnownFolders asks about each folder that a person would expect to be among
// those chosen, and that the system keeps elsewhere.
func (q *dialogue) offerKnownFolders(ctx context.Context, known []knownfolder.Folder, home string, plan *schedule.Plan) error {
	for _, f := range known {
		roots := schedule.Convert[string](plan.Paths)
		expected := knownfolder.Covers(roots, home) || knownfolder.Covers(roots, filepath.Join(home, f.Name))
		if !expected || knownfolder.Covers(roots, f.Path) {
			continue
		}
		wanted, err := q.confirm(ctx, fmt.Sprintf("Your %s folder is kept elsewhere, in %s. Back it up too?", f.Name, printable(f.Location())))
		if err != nil {
			return err
		}
		if wanted {
			plan.Paths = append(plan.Paths, schedule.Path(f.Path))
		}
	}
	return nil
}

// acceptKnownFolders ends the warnings about folders that have moved, once the
// person has chosen what to back up. It gives each a last time.
func (a *app) acceptKnownFolders(f companion.Folders, plan schedule.Plan) {
	a.noteMovedFolders(f, plan.Paths)
	_ = knownfolder.Tracker{StateDir: f.State}.Accept() // at worst a warning stays
}

// noteMovedFolders names the folders that have moved out of a backup of paths,
// unless the schedule has them.
func (a *app) noteMovedFolders(f companion.Folders, paths []schedule.Path) {
	plan, _ := f.Plan()
	roots := schedule.Convert[string](paths)
	noted := map[string]bool{}
	for _, move := range append(knownfolder.Tracker{StateDir: f.State}.Moves(roots), knownfolder.Namesakes(roots)...) {
		if !noted[move.Name] && !knownfolder.Covers(schedule.Convert[string](plan.Paths), move.Path) {
			noted[move.Name] = true
			a.note(move.String())
		}
	}
}
