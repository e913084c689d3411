package ops

import (
	"fmt"
	"strings"

	"github.com/porch-backup/porch/companion"
	"github.com/porch-backup/porch/internal/archive"
)

// AlbumReach says when readers can get an album of this computer's. It completes "It is".
func AlbumReach(s companion.AlbumSpread) string {
	switch {
	case s.Stage == archive.Unreachable:
		return "partly out of reach; share it again"
	case s.Independent:
		return "readable even while this home is off"
	case s.Holders == 0:
		return "only on this home's gateway, which has no holders yet"
	case s.TooOld > 0 && s.Stage >= archive.Safe && s.Told+s.TooOld == s.Holders:
		return fmt.Sprintf("readable only while this home is on, until more of its holders upgrade Porch (%d of %d have not)", s.TooOld, s.Holders)
	}
	return "readable while this home is on, and on its way to the other homes"
}

// AlbumStanding says how safe an album is, as far as this home has a part in that. It may be empty.
func AlbumStanding(a companion.Album) string {
	switch {
	case a.Mine:
		return AlbumReach(*a.Spread)
	case a.Pinned:
		return "endangered, so pinned on this home's gateway"
	case a.Endangered:
		return "endangered, and not pinned here: " + a.Obstacle
	case a.Keep:
		return "this home helps to keep it"
	}
	return ""
}

// AlbumCaveats says what has yet to happen after a withdrawal or a renewal.
func AlbumCaveats(s companion.AlbumSpread) (notes []string) {
	if untold := s.Holders - s.Told - s.TooOld; untold > 0 {
		notes = append(notes, fmt.Sprintf("not every holder has heard of this yet (%d of %d have not); each is told as soon as it is on", untold, s.Holders))
	}
	if s.Holders > 0 && s.Stage < archive.Offsite {
		notes = append(notes, "the change is not offsite yet, so losing the gateway now would undo it")
	}
	return notes
}

// ShareCaveats says what a share under a title in use has dropped, and whom it has not reached.
func ShareCaveats(s companion.Shared) (notes []string) {
	if s.Dropped > 0 {
		notes = append(notes, fmt.Sprintf("this replaces the earlier album of that title, and lacks %d of its files", s.Dropped))
	}
	if len(s.Unchanged) > 0 {
		notes = append(notes, fmt.Sprintf("another version of this album is still shared with %s; to end that, withdraw the album and share it afresh", strings.Join(s.Unchanged, ", ")))
	}
	return notes
}

// EarlierVersion explains a fetch of the version before the newest.
const EarlierVersion = "the sender has changed the album, but its home went off before the change had left it; this is the version before"
