package events

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/porch-backup/porch/agent/internal/protection"
	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/phonebox"
	"github.com/porch-backup/porch/model"
)

// changeDetector turns the differences between statuses into events. It keeps the last known
// vaults and homes separately, because a missing disk or coordinator hides them without
// changing them.
type changeDetector struct {
	started       bool
	concerns      []status.Concern
	inCircle      bool
	vaults        map[archive.Vault]status.Vault // nil until the disk has been read
	homes         map[model.HomeID]status.Home   // nil until the coordinator has answered
	awaitingSafe  map[archive.Vault]bool         // has a snapshot that is yet to be called safe
	missingBlocks int
	troubles      map[model.HomeID]protection.State // the last that was reported of each holder

	pending []Event
}

func (d *changeDetector) emit(level status.Level, format string, args ...any) {
	d.pending = append(d.pending, Event{Level: level, Text: fmt.Sprintf(format, args...)})
}

// next returns what has happened since the last status.
func (d *changeDetector) next(s status.Status) []Event {
	d.pending = nil
	inCircle := s.Circle.Key != nil
	switch {
	case !d.started:
		d.emit(status.OK, "Porch started.")
	case inCircle && !d.inCircle && s.Circle.Hosting:
		d.emit(status.OK, "This home started a circle.")
	case inCircle && !d.inCircle:
		d.emit(status.OK, "This home joined a circle.")
	}
	d.started = true
	d.inCircle = inCircle
	if s.Circle.Coordinated && s.Buffer.Ready {
		d.diffHomes(s.Circle)
	}
	if s.Buffer.Ready {
		d.diffHolders(s.Circle)
	}
	if s.Buffer.Ready && !s.Protection.Partial {
		d.diffVaults(s.Vaults, s.Protection.UnconfirmedHomes == 0)
		d.diffRepair(s.Held.MissingBlocks)
	}
	if s.Cause != status.Starting {
		d.diffConcerns(s)
	}
	return d.pending
}

// resolvedTexts has the event for the end of a concern, where no other event reports that.
var resolvedTexts = map[status.Kind]string{
	status.Disk:        "The disk is ready.",
	status.Unreachable: "All backups can be reached again.",
	status.Away:        "Enough homes answer again for a restore.",
	status.HeldBack:    "Transfers go on.",
	status.Weakened:    "No spare pieces are missing any more.",
	status.Coordinator: "The circle's coordinator answers again.",
}

func (d *changeDetector) diffConcerns(s status.Status) {
	now := slices.DeleteFunc(slices.Clone(s.Concerns), func(c status.Concern) bool { return c.Level == status.Setup })
	for _, old := range d.concerns {
		if _, persists := s.Concern(old.Kind); persists {
			continue
		}
		if !isResolved(old.Kind, s) {
			now = append(now, old)
		} else if text := resolvedTexts[old.Kind]; text != "" {
			d.emit(status.OK, "%s", text)
		}
	}
	for _, c := range now {
		if c.Kind != status.Quiet && !slices.ContainsFunc(d.concerns, func(old status.Concern) bool { return old.Kind == c.Kind }) {
			d.emit(c.Level, "%s", c.Text)
		}
	}
	d.concerns = now
}

// diffVaults calls no backup safe unless all holders have confirmed their blocks.
func (d *changeDetector) diffVaults(vaults []status.Vault, confirmed bool) {
	last := d.vaults
	d.vaults = map[archive.Vault]status.Vault{}
	if last == nil {
		d.awaitingSafe = map[archive.Vault]bool{}
	}
	for _, v := range vaults {
		d.vaults[v.Name] = v
		if last != nil {
			d.diffVault(last[v.Name], v, confirmed)
		} else {
			d.awaitingSafe[v.Name] = v.LastSnapshot != 0 && v.Stage < archive.Safe
		}
	}
}

func (d *changeDetector) diffVault(old, v status.Vault, confirmed bool) {
	name := string(v.Name)
	if repository, ok := strings.CutPrefix(name, string(archive.ResticVault(""))); ok {
		name = "The restic repository " + repository
	}
	phone, isPhone := phonebox.NameOf(v.Name)
	if isPhone {
		name = "The phone " + phone
	}
	switch {
	case v.Paired && !old.Paired:
		d.emit(status.OK, "%s was added.", name)
	case old.Paired && !v.Paired:
		d.emit(status.Warning, "%s was shut out.", name)
	}
	// Each of a phone's files moves the time on, and thousands come in a row.
	sameUpload := isPhone && v.Last().Sub(old.Last()) < time.Hour
	if v.LastSnapshot > old.LastSnapshot && !sameUpload {
		d.emit(status.Busy, "%s made a backup.", name)
		d.awaitingSafe[v.Name] = true
	}
	if d.awaitingSafe[v.Name] && v.Stage >= archive.Safe && confirmed {
		d.emit(status.OK, "%s is safe in the other homes.", name)
		delete(d.awaitingSafe, v.Name)
	}
	switch {
	case v.TrashBytes > old.TrashBytes:
		d.emit(status.Busy, "%s put old backup data in the trash.", name)
	case v.TrashBytes < old.TrashBytes && v.Archives > old.Archives:
		d.emit(status.OK, "%s got its data back from the trash.", name)
	}
	if v.WantedBytes > 0 && old.WantedBytes == 0 {
		d.emit(status.Busy, "%s asked for data from the other homes.", name)
	}
	if v.LastRestore != old.LastRestore && v.LastRestore != 0 {
		d.emit(status.OK, "%s got a sample of its files back from the other homes, as a test.", name)
	}
	if v.Quiet && !old.Quiet {
		d.emit(status.Warning, "%s has stopped backing up.", name)
	}
}

// diffHomes reports presence only for holders: in a fleet the rest are many, and strangers.
func (d *changeDetector) diffHomes(c status.Circle) {
	last := d.homes
	d.homes = map[model.HomeID]status.Home{}
	for _, h := range c.Members {
		d.homes[h.ID] = h
		old, known := last[h.ID]
		switch name := h.Label(); {
		case last == nil:
		case !known:
			d.emit(status.OK, "%s is now in the circle.", name)
		case old.Holder && !h.Holder && !h.Online:
			d.emit(status.Warning, "%s has been away for so long that it counts as lost.", name)
		case h.Holder && old.Online && !h.Online:
			d.emit(status.Warning, "%s went away.", name)
		case h.Holder && !old.Online && h.Online:
			d.emit(status.OK, "%s is online.", name)
		}
	}
	for id, old := range last {
		if _, stays := d.homes[id]; !stays && old.Holder {
			d.emit(status.Warning, "%s is no longer in the circle.", old.Label())
		}
	}
}

func (d *changeDetector) diffRepair(missingBlocks int) {
	switch {
	case missingBlocks > 0 && d.missingBlocks == 0:
		d.emit(status.Busy, "This gateway began to rebuild pieces for other homes.")
	case missingBlocks == 0 && d.missingBlocks > 0:
		d.emit(status.OK, "This gateway has all the pieces that it holds for other homes.")
	}
	d.missingBlocks = missingBlocks
}
