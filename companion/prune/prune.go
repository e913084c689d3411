// Package prune frees the space that no snapshot needs. It only ever adds
// before it deletes, and decides what to delete from a fresh look at the vault,
// so it can be killed at any point and needs no lock in the vault.
package prune

import (
	"context"
	"errors"
	"slices"

	"github.com/porch-backup/porch/companion/index"
	"github.com/porch-backup/porch/companion/vault"
	"github.com/porch-backup/porch/internal/archive"
)

// DefaultMaxUnused is the waste that is cheaper to store than to repack.
const DefaultMaxUnused = 0.2

// Options bound the work of a prune.
type Options struct {
	MaxUnused float64 // the share of the vault that may stay unused
	MaxRepack int64   // the most bytes to send again; negative for no limit
	DryRun    bool
	// Quiet, if set, waits until this device runs no backup or restore, and keeps
	// it so until the function that it returns is called. That spares them from
	// starting over; safety does not depend on it.
	Quiet func(context.Context) (resume func(), err error)
}

// Result says what a prune did, or would do.
type Result struct {
	DeletedArchives  int   `json:"deleted_archives"`
	DeletedBytes     int64 `json:"deleted_bytes"`
	RepackedArchives int   `json:"repacked_archives"`
	RepackedBytes    int64 `json:"repacked_bytes"` // sent again
	GatheredBytes    int64 `json:"gathered_bytes"` // fetched from other homes for that
	// WaitingBytes go at a later prune, when their replacements are as safe.
	WaitingBytes int64 `json:"waiting_bytes"`
	UnusedBytes  int64 `json:"unused_bytes"` // left in archives that are partly needed
	// LackedRoom is set if the gateway had no room to repack more.
	LackedRoom bool `json:"lacked_room,omitempty"`
}

// ErrRaced means that another process changed what the prune had decided on.
var ErrRaced = errors.New("the vault changed meanwhile, so nothing was deleted; run prune again")

// Run prunes a vault whose index is loaded.
func Run(ctx context.Context, v *vault.Vault, o Options) (r Result, err error) {
	m, err := markAndSalvage(ctx, v)
	if err != nil {
		return r, err
	}
	repacks := chooseRepacks(m.packs, o)
	for _, u := range repacks {
		r.RepackedArchives++
		r.RepackedBytes += u.live
		if !u.Local {
			r.GatheredBytes += u.Size
		}
	}
	if o.DryRun {
		for i, u := range m.packs {
			if slices.Contains(repacks, u) {
				m.packs[i].needed = false
			}
		}
		m.unneeded(&r)
		return r, nil
	}
	if err := repack(ctx, m, repacks); err != nil {
		return r, err
	}
	if o.Quiet != nil {
		resume, err := o.Quiet(ctx)
		if err != nil {
			return r, err
		}
		defer resume()
	}
	return r, sweep(ctx, v, &r)
}

// markAndSalvage marks, looking into unindexed packs first if they may hold something
// that is needed.
func markAndSalvage(ctx context.Context, v *vault.Vault) (*marks, error) {
	m, err := mark(ctx, v)
	if err != nil || !m.missing || len(v.Strays()) == 0 {
		return m, err
	}
	if err := v.Salvage(ctx); err != nil {
		return nil, err
	}
	return mark(ctx, v)
}

// repack copies what is needed out of some packs. Retiring them first makes the
// writer store their blobs anew, and makes the new copies the ones that count.
func repack(ctx context.Context, m *marks, packs []usage) error {
	v := m.vault
	chosen := map[archive.Name]bool{}
	var retire []archive.Name
	for _, u := range packs {
		chosen[u.Name] = true
		if !u.Retired {
			retire = append(retire, u.Name)
		}
	}
	if err := v.Retire(ctx, retire); err != nil {
		return err
	}
	var whole, patches []uint32
	for number, needed := range m.needed {
		if c := v.Index.At(uint32(number)); needed && chosen[m.packs[c.Pack].Name] {
			if c.Patch == nil {
				whole = append(whole, c.Number)
			} else {
				patches = append(patches, c.Number)
			}
		}
	}
	w := v.NewWriter(ctx)
	defer w.Close()
	err := v.Fetch(ctx, whole, func() vault.Receiver {
		return func(c index.Copy, content []byte, loss error) error {
			if loss != nil {
				return nil // its pack stays needed, and so stays
			}
			return w.Save(m.packs[c.Pack].Name.Kind, c.Blob, content)
		}
	})
	for i := 0; err == nil && i < len(patches); i++ {
		err = w.SavePatch(*v.Index.At(patches[i]).Patch)
	}
	if err != nil {
		return err
	}
	return w.Flush()
}

// unneeded returns the packs to delete, and counts them and the others in r.
func (m *marks) unneeded(r *Result) (names []archive.Name) {
	for _, u := range m.packs {
		switch {
		case !u.Listed:
		case !m.keeps(u):
			names = append(names, u.Name)
			r.DeletedArchives++
			r.DeletedBytes += u.Size
		case !u.needed:
			r.WaitingBytes += u.Size
		case u.wasteful():
			r.UnusedBytes += u.dead()
		}
	}
	return names
}

// sweep deletes the packs that nothing needs. It retires them and then looks
// for new snapshots, while a backup stores its snapshot and then looks for
// retired packs: however the two interleave, one of them sees the other.
func sweep(ctx context.Context, v *vault.Vault, r *Result) error {
	if err := v.Reload(ctx); err != nil {
		return err
	}
	m, err := mark(ctx, v)
	if err != nil {
		return err
	}
	var done Result
	unneeded := m.unneeded(&done)
	known := map[archive.Name]bool{}
	for _, a := range v.Archives(archive.Snapshots) {
		known[a.Name] = true
	}
	obsolete, err := compactIndexes(ctx, m, unneeded)
	if err == nil {
		err = m.confirm(ctx, known)
	}
	if err == nil {
		err = v.Store.Delete(ctx, append(unneeded, obsolete...)...)
	}
	if err != nil {
		return err
	}
	r.DeletedArchives = done.DeletedArchives
	r.DeletedBytes = done.DeletedBytes
	r.WaitingBytes = done.WaitingBytes
	r.UnusedBytes = done.UnusedBytes
	return nil
}

// confirm looks again, and fails if there is a snapshot that the marks do not
// cover, or a pack that they count on has been lost or retired by another prune.
func (m *marks) confirm(ctx context.Context, snapshots map[archive.Name]bool) error {
	v := m.vault
	if err := v.Reload(ctx); err != nil {
		return err
	} else if v.Listing.Incomplete {
		return errIncomplete
	}
	for number, u := range m.packs {
		if u.needed && v.Index.Pack(uint32(number)).Health() < u.Health() {
			return ErrRaced
		}
	}
	if slices.ContainsFunc(v.Archives(archive.Snapshots), func(a archive.Info) bool { return !snapshots[a.Name] }) {
		return ErrRaced
	}
	return nil
}
