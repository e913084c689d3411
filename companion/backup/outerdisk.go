package backup

import (
	"context"
	"os"
	"path/filepath"

	"github.com/porch-backup/porch/companion/fsys"
	"github.com/porch-backup/porch/companion/tree"
	"github.com/porch-backup/porch/companion/vault"
)

// A source may lie inside a mounted disk. While that disk is away, a program that writes
// to the source makes its folders anew on the disk beneath, and the source seems to be there.

// mountPointAbove returns the nearest folder above a path on which a disk is mounted, or
// "" if there is none but the top of the volume.
func mountPointAbove(path string) string {
	for above := filepath.Dir(path); filepath.Dir(above) != above; above = filepath.Dir(above) {
		dir, err := fsys.OpenPath(above)
		if err != nil {
			continue
		}
		mounted := isDisk(dir, hasOwnVolume(dir))
		dir.Close()
		if mounted {
			return above
		}
	}
	return ""
}

// lastMountPoint returns what mountPointAbove gave at the source's last backup.
func (s *source) lastMountPoint() string {
	if s.lastFinished == nil {
		return ""
	}
	i := sourceIndex(s.lastFinished, s.Path)
	if i >= len(s.lastFinished.SourceMounts) {
		return ""
	}
	return string(s.lastFinished.SourceMounts[i])
}

// checkOuterDisk does not accept a source whose disk is no longer mounted above it,
// unless its content has come along, as on a new computer.
func (s *source) checkOuterDisk(ctx context.Context, v *vault.Vault) *absence {
	was := s.lastMountPoint()
	stillMounted := s.mountPoint != "" && isWithinAny(s.mountPoint, was)
	if was == "" || stillMounted || !isWithinAny(s.real, was) || s.hasMostOfItsEntries(ctx, v) {
		return nil
	}
	return &absence{s.Path, "was on a disk mounted at " + was + " at its last backup and is not now", mountAdvice, nil}
}

// hasMostOfItsEntries compares the source's top level with that in its last snapshot.
func (s *source) hasMostOfItsEntries(ctx context.Context, v *vault.Vault) bool {
	if s.previous.Type != tree.Dir {
		return true
	}
	var present, absent int
	listing := tree.NewReader(v, s.previous.Content)
	for {
		e, err := listing.Next(ctx)
		if e == nil || err != nil { // the walk reports a listing that cannot be read
			return absent == 0 || present > absent
		}
		if _, err := os.Lstat(filepath.Join(s.real, e.Name)); err == nil {
			present++
		} else {
			absent++
		}
	}
}

// mountPoints returns those of the sources in a snapshot's order, or nil if none has one.
func (j *job) mountPoints() [][]byte {
	byName := map[string]string{}
	for _, s := range j.sources {
		if s.mountPoint != "" {
			byName[s.Name] = s.mountPoint
		}
	}
	if len(byName) == 0 {
		return nil
	}
	points := make([][]byte, len(j.named))
	for i, named := range j.named {
		points[i] = []byte(byName[named.Name])
	}
	return points
}
