package events

import (
	"fmt"
	"slices"
	"strings"

	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/model"
)

// story remembers what has been told. Vaults and homes each have a memory of
// their own, because a missing disk or coordinator hides them without changing them.
type story struct {
	begun    bool
	concerns []status.Concern
	circled  bool
	vaults   map[archive.Vault]status.Vault // nil until the disk has been read
	homes    map[model.HomeID]status.Home   // nil until the coordinator has answered
	unsafe   map[archive.Vault]bool         // has a snapshot that is yet to be called safe
	missing  int

	told []Event
}

func (t *story) tell(level status.Level, format string, args ...any) {
	t.told = append(t.told, Event{Level: level, Text: fmt.Sprintf(format, args...)})
}

// next returns what has happened since the last status.
func (t *story) next(s status.Status) []Event {
	t.told = nil
	switch circled := s.Circle.Key != nil; {
	case !t.begun:
		t.tell(status.OK, "Porch started.")
	case circled && !t.circled && s.Circle.Hosting:
		t.tell(status.OK, "This home started a circle.")
	case circled && !t.circled:
		t.tell(status.OK, "This home joined a circle.")
	}
	t.begun, t.circled = true, s.Circle.Key != nil
	if s.Circle.Coordinated && s.Buffer.Ready {
		t.followHomes(s.Circle)
	}
	if s.Buffer.Ready && !s.Protection.Partial {
		t.followVaults(s.Vaults)
		t.followRepair(s.Held.MissingBlocks)
	}
	if s.Cause != status.Starting {
		t.followConcerns(s)
	}
	return t.told
}

// ends words the end of the concerns whose end nothing else tells.
var ends = map[status.Kind]string{
	status.Disk:        "The disk is ready.",
	status.Unreachable: "All backups can be reached again.",
	status.HeldBack:    "Transfers go on.",
	status.Weakened:    "No spare pieces are missing any more.",
	status.Coordinator: "The circle's coordinator answers again.",
}

func (t *story) followConcerns(s status.Status) {
	now := slices.DeleteFunc(slices.Clone(s.Concerns), func(c status.Concern) bool { return c.Level == status.Setup })
	for _, old := range t.concerns {
		_, stands := s.Concern(old.Kind)
		if !s.Buffer.Ready && old.Kind != status.Disk && !stands {
			now = append(now, old) // only out of sight
		} else if text := ends[old.Kind]; text != "" && !stands {
			t.tell(status.OK, "%s", text)
		}
	}
	for _, c := range now {
		if c.Kind != status.Quiet && !slices.ContainsFunc(t.concerns, func(old status.Concern) bool { return old.Kind == c.Kind }) {
			t.tell(c.Level, "%s", c.Text)
		}
	}
	t.concerns = now
}

func (t *story) followVaults(vaults []status.Vault) {
	last := t.vaults
	if t.vaults = map[archive.Vault]status.Vault{}; last == nil {
		t.unsafe = map[archive.Vault]bool{}
	}
	for _, v := range vaults {
		if t.vaults[v.Name] = v; last != nil {
			t.followVault(last[v.Name], v)
		} else {
			t.unsafe[v.Name] = v.LastSnapshot != 0 && v.Stage < archive.Safe
		}
	}
}

func (t *story) followVault(old, v status.Vault) {
	name := string(v.Name)
	if repository, ok := strings.CutPrefix(name, string(archive.ResticVault(""))); ok {
		name = "The restic repository " + repository
	}
	switch {
	case v.Paired && !old.Paired:
		t.tell(status.OK, "%s was added.", name)
	case old.Paired && !v.Paired:
		t.tell(status.Warning, "%s was shut out.", name)
	}
	if v.LastSnapshot > old.LastSnapshot {
		t.tell(status.Busy, "%s made a backup.", name)
		t.unsafe[v.Name] = true
	}
	if t.unsafe[v.Name] && v.Stage >= archive.Safe {
		t.tell(status.OK, "%s is safe in the other homes.", name)
		delete(t.unsafe, v.Name)
	}
	switch {
	case v.TrashBytes > old.TrashBytes:
		t.tell(status.Busy, "%s put old backup data in the trash.", name)
	case v.TrashBytes < old.TrashBytes && v.Archives > old.Archives:
		t.tell(status.OK, "%s got its data back from the trash.", name)
	}
	if v.WantedBytes > 0 && old.WantedBytes == 0 {
		t.tell(status.Busy, "%s asked for data from the other homes.", name)
	}
	if v.Quiet && !old.Quiet {
		t.tell(status.Warning, "%s has stopped backing up.", name)
	}
}

// followHomes tells of comings and goings only for holders: in a fleet the rest are many, and strangers.
func (t *story) followHomes(c status.Circle) {
	last := t.homes
	t.homes = map[model.HomeID]status.Home{}
	for _, h := range c.Members {
		t.homes[h.ID] = h
		old, known := last[h.ID]
		switch name := h.Label(); {
		case last == nil:
		case !known:
			t.tell(status.OK, "%s is now in the circle.", name)
		case old.Holder && !h.Holder && !h.Online:
			t.tell(status.Warning, "%s has been away for so long that it counts as lost.", name)
		case h.Holder && old.Online && !h.Online:
			t.tell(status.Warning, "%s went away.", name)
		case h.Holder && !old.Online && h.Online:
			t.tell(status.OK, "%s is online.", name)
		}
	}
	for id, old := range last {
		if _, stays := t.homes[id]; !stays && old.Holder {
			t.tell(status.Warning, "%s is no longer in the circle.", old.Label())
		}
	}
}

func (t *story) followRepair(missing int) {
	switch {
	case missing > 0 && t.missing == 0:
		t.tell(status.Busy, "This gateway began to rebuild pieces for other homes.")
	case missing == 0 && t.missing > 0:
		t.tell(status.OK, "This gateway has all the pieces that it holds for other homes.")
	}
	t.missing = missing
}
