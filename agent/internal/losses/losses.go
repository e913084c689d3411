// Package losses says what resetting a gateway would end.
package losses

import (
	"fmt"
	"slices"
	"strings"

	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/units"
)

// Gateway is what a reset would touch.
type Gateway struct {
	status.Status
	// EraseDisk is set only if the status tells what is on the disk.
	EraseDisk bool
	// KeepsAlbums is set if the disk has copies of other homes' endangered albums.
	KeepsAlbums bool
}

// hasBackups reports whether a vault has more than the key that pairing stores.
func hasBackups(v status.Vault) bool {
	const mostForKey = 8 << 10 // what a phone has just sent is in no archive yet
	return v.Archives > 1 || v.Stages.Total() > mostForKey || v.LastSnapshot != 0 || v.TrashBytes > 0
}

func heldBytes(h status.Held) int64 { return h.OnGatewayBytes + h.OnDevicesBytes + h.TrashBytes }

func coordinatesOthers(c status.Circle) bool { return c.Hosting && c.Homes > 0 }

// MayHoldData reports whether a reset could end more than a first run has made.
func MayHoldData(s Gateway) bool {
	claimed := s.Gateway.Home != nil
	if !s.EraseDisk {
		return claimed || s.Circle.Key != nil
	}
	stillLearning := claimed && s.Protection.Partial
	holdsForOthers := s.Held.Blocks > 0 || heldBytes(s.Held) > 0 || s.KeepsAlbums
	return stillLearning || holdsForOthers || coordinatesOthers(s.Circle) || slices.ContainsFunc(s.Vaults, hasBackups)
}

// OfReset returns a sentence for each loss, the gravest first.
func OfReset(s Gateway) []string {
	var all []string
	add := func(format string, args ...any) { all = append(all, fmt.Sprintf(format, args...)) }
	if s.EraseDisk {
		all = ofBackups(s.Status)
	} else {
		add("The disk is not erased. Its files count as an earlier gateway's, and serve again only if you adopt the disk and recover with the 24 words.")
	}
	if s.KeepsAlbums {
		add("The copies that it keeps of other homes' albums are erased, and may be the last.")
	}
	if held := heldBytes(s.Held); held > 0 {
		add("Other homes lose the %s of their pieces that this home holds, and are less safe until those are rebuilt.", units.Size(held))
	}
	switch {
	case coordinatesOthers(s.Circle):
		add("The circle loses its coordinator. Repairs and new homes wait until another home takes the role over, or this one is recovered.")
	case s.Circle.Hosting:
		add("The circle that this gateway started ends, and its invitations with it.")
	case s.Circle.Key != nil:
		add("The gateway drops out of its circle. To be in it again, recover this home or join with a new invitation.")
	}
	var paired []string
	for _, v := range s.Vaults {
		if v.Paired {
			paired = append(paired, string(v.Name))
		}
	}
	if len(paired) > 0 {
		add("These can no longer back up here: %s.", strings.Join(paired, ", "))
	}
	add("The gateway gets new keys, and belongs to no home. Its settings stay.")
	return all
}

func ofBackups(s status.Status) (all []string) {
	add := func(format string, args ...any) { all = append(all, fmt.Sprintf(format, args...)) }
	if s.Gateway.Home != nil && s.Protection.Partial {
		add("The gateway is still learning what the other homes hold, so it cannot say what is offsite.")
	}
	if !slices.ContainsFunc(s.Vaults, hasBackups) {
		return all
	}
	p := s.Protection
	if p.Stages.Buffered > 0 {
		add("%s of the backups is not offsite, and is lost for good.", units.Size(p.Stages.Buffered))
	}
	if p.UnknownBytes > 0 {
		add("%s of the backups is not confirmed by the homes that hold it, and may be lost for good.", units.Size(p.UnknownBytes))
	}
	if sent := p.Stages.Total() - p.Stages.Buffered - p.Stages.Unreachable; sent > 0 {
		add("%s of the backups was sent to other homes. Only the 24 words bring it back, and only while those homes keep it.", units.Size(sent))
	}
	if slices.ContainsFunc(s.Vaults, func(v status.Vault) bool { return v.TrashBytes > 0 }) {
		add("This gateway's trash is emptied.")
	}
	return all
}
