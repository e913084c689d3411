package prune

import (
	"context"
	"errors"
	"fmt"

	"github.com/porch-backup/porch/companion/index"
	"github.com/porch-backup/porch/companion/pack"
	"github.com/porch-backup/porch/companion/snapshot"
	"github.com/porch-backup/porch/companion/tree"
	"github.com/porch-backup/porch/companion/vault"
	"github.com/porch-backup/porch/internal/archive"
)

// errIncomplete means that the gateway may not have listed every snapshot.
var errIncomplete = errors.New("the gateway is still rebuilding its list of archives, and pruning now could delete what an unlisted snapshot needs; try again when `porch status` no longer says so")

// usage is what the snapshots need of one pack.
type usage struct {
	index.Pack
	needed bool  // it has the copy that a restore would read
	held   bool  // it has a copy that is safer than that one, or an unreadable copy of a missing blob
	live   int64 // bytes, estimated where a frame is partly needed
}

// marks is what the snapshots need of a vault.
type marks struct {
	vault   *vault.Vault
	packs   []usage
	needed  []bool // by the number of a copy
	visited map[pack.ID]bool
	missing bool // something needed has no readable copy
}

// mark fails unless it could read every listing of every snapshot, since
// anything might hang below one that it could not.
func mark(ctx context.Context, v *vault.Vault) (*marks, error) {
	if v.Listing.Incomplete {
		return nil, errIncomplete
	}
	list, unreadable, err := snapshot.List(ctx, v)
	if err != nil {
		return nil, err
	}
	const advice = "so nothing was pruned; wait for it to come back, or give it up with `porch forget %s`"
	if len(unreadable) > 0 {
		return nil, fmt.Errorf("%w, "+advice, unreadable[0], snapshot.ID(unreadable[0].Name))
	}
	m := &marks{vault: v, needed: make([]bool, v.Index.Len()), visited: map[pack.ID]bool{}}
	for _, p := range v.Index.Packs() {
		m.packs = append(m.packs, usage{Pack: p})
	}
	for _, s := range list {
		if err := m.markFolder(ctx, "", s.Root); vault.IsLoss(err) {
			return nil, fmt.Errorf("a folder of snapshot %s cannot be read (%w), "+advice, s.ID(), err, s.ID())
		} else if err != nil {
			return nil, err
		}
	}
	return m, nil
}

func (m *marks) markFolder(ctx context.Context, dir string, listing []pack.Blob) error {
	key := tree.Identity(listing)
	if m.visited[key] {
		return nil
	}
	m.visited[key] = true
	m.markBlobs(listing)
	return tree.EachIn(ctx, m.vault, dir, listing, func(e *tree.Entry) error {
		if e.Type == tree.Dir {
			return m.markFolder(ctx, tree.Join(dir, e.Name), e.Content)
		}
		m.markBlobs(e.Content)
		return nil
	})
}

func (m *marks) markBlobs(blobs []pack.Blob) {
	for _, b := range blobs {
		if !b.IsHole() {
			m.markCopy(b, m.vault.Index.Best(b))
		}
	}
}

func (m *marks) markCopy(b pack.Blob, best index.Copy) {
	if best.Health == index.Lost {
		m.missing = true
		m.hold(m.vault.Index.Copies(b)...)
		return
	}
	if m.needed[best.Number] {
		return
	}
	u := &m.packs[best.Pack]
	m.needed[best.Number] = true
	u.needed = true
	u.live += int64(pack.BlobCost)
	stage := u.Stage
	if best.Patch == nil {
		u.live += int64(best.Size) * int64(best.Frame.Sealed) / int64(best.Frame.Plain)
	} else {
		for _, source := range best.Patch.Sources {
			whole := m.vault.Index.Whole(source)
			m.markCopy(source, whole)
			stage = min(stage, m.packs[whole.Pack].Stage)
		}
	}
	// A copy that would survive a fire stays until the one replacing it would,
	// and a copy that may be damaged replaces none, not even one out of reach.
	for _, other := range m.vault.Index.Copies(b) {
		if other.Number == best.Number {
			continue
		}
		bestMayBeDamaged := best.Health == index.Retired
		otherIsSafer := other.Health != index.Lost && min(m.packs[other.Pack].Stage, archive.Safe) > stage
		if bestMayBeDamaged || otherIsSafer {
			m.hold(other)
		}
	}
}

func (m *marks) hold(copies ...index.Copy) {
	for _, c := range copies {
		m.packs[c.Pack].held = true
		if c.Patch == nil {
			continue
		}
		for _, source := range c.Patch.Sources {
			for _, s := range m.vault.Index.Copies(source) {
				m.packs[s.Pack].held = true
			}
		}
	}
}

// keeps reports whether a pack must stay. One whose table is unknown might hold
// whatever is missing.
func (m *marks) keeps(u usage) bool {
	mayHoldMissing := !u.Known && m.missing
	return u.needed || u.held || mayHoldMissing
}
