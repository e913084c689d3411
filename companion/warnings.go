package companion

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/porch-backup/porch/companion/schedule"
	"github.com/porch-backup/porch/internal/knownfolder"
	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/lan"
)

// The service looks for warnings at once, and then at these intervals.
const (
	warningInterval = 10 * time.Minute
	deniedInterval  = time.Minute // while a permission is missing
)

// deniedFile has the permissions that the service lacks. A command cannot find
// them out for itself, since it has those of its terminal.
const deniedFile stateFile[[]schedule.Path] = "denied"

var errLocalNetworkDenied = errors.New("macOS keeps Porch from the local network, and so from the gateway; " +
	"allow porch in System Settings > Privacy & Security > Local Network")

func diskDenied(paths []string) string {
	program, _ := os.Executable()
	return fmt.Sprintf("macOS keeps Porch from backing up %s; add %s in System Settings > Privacy & Security > Full Disk Access, "+
		"and then run `porch service install` again", strings.Join(paths, ", "), program)
}

// Warnings returns what about this computer keeps files out of its scheduled
// backups, each with its cure: a permission that the system denies the running
// service, or a folder such as Documents that has moved. After those comes what
// the latest of these backups has reported.
func (f Folders) Warnings() []string { return append(f.systemWarnings(), f.reportedWarnings()...) }

func (f Folders) systemWarnings() (warnings []string) {
	if f.IsRunning() {
		denied, _ := deniedFile.load(f)
		warnings = schedule.Convert[string](denied)
	}
	plan, _ := f.Plan()
	for _, move := range (knownfolder.Tracker{StateDir: f.State}).Moves(schedule.Convert[string](plan.Paths)) {
		warnings = append(warnings, move.String())
	}
	return warnings
}

// watchWarnings tells the person of each warning as it arises, until ctx ends.
func (s *Service) watchWarnings(ctx context.Context, d *Device, plan schedule.Plan) {
	roots := schedule.Convert[string](plan.Paths)
	for {
		// The network comes first, since trying a folder waits for the answer to a prompt.
		var denied []string
		if s.probe.LocalNetworkDenied(ctx, d.Gateway.Link().Address) {
			denied = append(denied, errLocalNetworkDenied.Error())
			s.alertOnce(errLocalNetworkDenied.Error())
		}
		if paths := s.probe.DeniedFolders(roots, func(path string) bool { return includes(plan.Selection, path) }); len(paths) > 0 {
			denied = append(denied, diskDenied(paths))
		}
		if before, _ := deniedFile.load(s.Folders); !slices.Equal(schedule.Convert[string](before), denied) {
			_ = deniedFile.save(s.Folders, schedule.Convert[schedule.Path](denied)) // the alerts do not depend on it
		}
		_ = knownfolder.Tracker{StateDir: s.Folders.State}.Follow(roots) // it is tried again
		for _, text := range slices.Concat(denied, s.Folders.systemWarnings()) {
			s.alertOnce(text)
		}
		interval := warningInterval
		if len(denied) > 0 {
			interval = deniedInterval
		}
		if !wake.Wait(ctx, interval) {
			return
		}
	}
}

// explainUnreachable replaces the error of a backup that found no gateway, if the
// cause is a missing permission. That must not pass for being away from home.
func (s *Service) explainUnreachable(ctx context.Context, d *Device, err error) error {
	if !errors.Is(err, lan.ErrUnreachable) || !s.probe.LocalNetworkDenied(ctx, d.Gateway.Link().Address) {
		return err
	}
	s.alertOnce(errLocalNetworkDenied.Error())
	return errLocalNetworkDenied
}

// alertOnce says a thing once in the life of the service, and so at each login.
func (s *Service) alertOnce(text string) {
	if _, said := s.warned.LoadOrStore(text, true); !said {
		s.alert("Action needed: " + text + ".")
	}
}

// includes reports whether a backup of the selection would enter a folder.
func includes(selection schedule.Selection, folder string) bool {
	rules, _ := loadExcludes(selection)
	return slices.ContainsFunc(selection.Paths, func(root schedule.Path) bool {
		relative, err := filepath.Rel(string(root), folder)
		if err != nil || !filepath.IsLocal(relative) {
			return false
		}
		for within := filepath.ToSlash(relative); within != "."; within = path.Dir(within) {
			if rules.Excludes(string(root), within, true) {
				return false
			}
		}
		return true
	})
}
