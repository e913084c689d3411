package companion

import (
	"os"
	"path/filepath"

	"github.com/porch-backup/porch/companion/fsys"
	"github.com/porch-backup/porch/companion/internal/lineage"
	"github.com/porch-backup/porch/companion/snapshot"
)

const lineageFile stateFile[lineage.State] = "lineage"

const forkWarning = "this computer's state was copied from another's, or back from an earlier time, so its snapshots now form a series of their own. " +
	"Retention leaves the others alone; if no other computer uses this backup any more, `porch forget --all-computers` thins them too"

// keyInode returns zero if it cannot be had.
func (f Folders) keyInode() uint64 {
	key, err := os.Open(filepath.Join(f.State, keyFile))
	if err != nil {
		return 0
	}
	defer key.Close()
	info, _ := fsys.StatFile(key)
	return info.Inode
}

// lineage takes a damaged record for an empty one, which at worst starts a new series.
func (f Folders) lineage() lineage.State {
	state, _ := lineageFile.load(f)
	inode := f.keyInode()
	state.Copied = state.KeyInode != 0 && inode != 0 && inode != state.KeyInode
	return state
}

// startLineage follows a pairing.
func (f Folders) startLineage(takeOver bool) {
	_ = lineageFile.save(f, lineage.State{KeyInode: f.keyInode(), TakeOver: takeOver})
}

// markBackup returns the mark for the snapshots of a backup that is about to begin.
func (f Folders) markBackup(history []*snapshot.Snapshot) (mark lineage.Mark, forked bool) {
	defer f.lockState(string(lineageFile))()
	next, mark, forked := f.lineage().Begin(snapshot.Marks(history))
	next.KeyInode = f.keyInode()
	if lineageFile.save(f, next) != nil {
		// A full disk must not fail the backup, nor make its snapshot look like a twin's.
		mark.Run = 0
	}
	mark.Host = DefaultName()
	return mark, forked
}
