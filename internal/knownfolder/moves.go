package knownfolder

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"github.com/porch-backup/porch/internal/wire"
)

const (
	recordFile    = "known-folders"
	recordVersion = 1
)

// record has where each folder was, by name, when the person last chose what to
// back up or when a backup last took it in.
type record struct {
	Paths map[string][]byte `cbor:"1,keyasint"` // as bytes, since a path need not be UTF-8
}

// Move is a folder that has left a backup.
type Move struct {
	Folder
	From string
}

func (m Move) String() string {
	return fmt.Sprintf("your %s folder is now %s, not %s, and is NOT backed up there; name it with your other folders in `porch schedule`", m.Name, m.Path, m.From)
}

// Tracker remembers where the folders were, in a computer's state folder.
type Tracker struct{ StateDir string }

// Accept records where the folders are now, since the person has chosen what to
// back up with them there.
func (t Tracker) Accept() error { return t.remember(List()) }

// Follow records where those folders are that a backup of roots takes in, so that
// one that has moved in is missed when it moves out again.
func (t Tracker) Follow(roots []string) error {
	var covered []Folder
	for _, f := range List() {
		if Covers(roots, f.Path) {
			covered = append(covered, f)
		}
	}
	return t.remember(covered)
}

// Moves returns the folders that a backup of roots would take in where they were,
// and does not where they are. One without a record was in its usual place.
func (t Tracker) Moves(roots []string) (moves []Move) {
	home, _ := os.UserHomeDir()
	recorded := t.load()
	for _, f := range List() {
		from, ok := recorded[f.Name]
		if !ok {
			from = filepath.Join(home, f.Name)
		}
		if Covers(roots, from) && !Covers(roots, f.Path) {
			moves = append(moves, Move{f, from})
		}
	}
	return moves
}

// Namesakes returns the folders that are elsewhere although roots name their usual
// places, as ~\Documents does on a computer with OneDrive.
func Namesakes(roots []string) (moves []Move) {
	home, _ := os.UserHomeDir()
	for _, f := range List() {
		usual := filepath.Join(home, f.Name)
		named := slices.ContainsFunc(roots, func(root string) bool { return samePath(resolve(root), resolve(usual)) })
		if named && !Covers(roots, f.Path) {
			moves = append(moves, Move{f, usual})
		}
	}
	return moves
}

// load takes a damaged record for none.
func (t Tracker) load() map[string]string {
	r, _ := wire.Load[record](filepath.Join(t.StateDir, recordFile), recordVersion)
	paths := map[string]string{}
	for name, path := range r.Paths {
		paths[name] = string(path)
	}
	return paths
}

func (t Tracker) remember(folders []Folder) error {
	before := t.load()
	after := maps.Clone(before)
	for _, f := range folders {
		after[f.Name] = f.Path
	}
	if maps.Equal(before, after) {
		return nil
	}
	r := record{Paths: map[string][]byte{}}
	for name, path := range after {
		r.Paths[name] = []byte(path)
	}
	return wire.Save(filepath.Join(t.StateDir, recordFile), recordVersion, r)
}
