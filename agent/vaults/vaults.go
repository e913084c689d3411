// Package vaults is the home's own archives as its devices see them: it takes
// them in, lists them, serves them, and keeps the trash.
package vaults

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"github.com/porch-backup/porch/agent/disperse"
	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/lan"
)

// patience is how long a call waits before it tells the device why.
const patience = 2 * time.Second

// listPage keeps an answer small, since every connection may be making one.
const listPage = 512

// Vaults is the gateway's lan.Vaults.
type Vaults struct {
	Buffer  *buffer.Buffer
	SealKey func() identity.SealKey
	// Certainty says how far the catalogue can be trusted.
	Certainty func() disperse.Certainty
	// Demand has an archive gathered, and says why it is not here yet.
	Demand func(block.ArchiveID) error
	// Outlook returns the part of a status that is the same for all vaults.
	Outlook func() lan.Status
	// VaultOutlook, if set, returns the same with one vault's protection.
	VaultOutlook func(archive.Vault) lan.Status
	// Refusal says why the gateway takes no more backups, or is nil.
	Refusal func() error

	arriving atomic.Int32
}

var errLearning = wire.Unavailable.Errorf("the gateway is learning from the other homes what they hold")

func (v *Vaults) ids(vault archive.Vault, names []archive.Name) []block.ArchiveID {
	key := v.SealKey()
	ids := make([]block.ArchiveID, len(names))
	for i, name := range names {
		ids[i] = block.IDOf(key, vault, name)
	}
	return ids
}

// Status sums up a vault.
func (v *Vaults) Status(vault archive.Vault) (lan.Status, error) {
	if !v.Certainty().Ready {
		return lan.Status{}, errLearning
	}
	var status lan.Status
	if v.VaultOutlook != nil {
		status = v.VaultOutlook(vault)
	} else {
		status = v.Outlook()
	}
	limits := v.Buffer.Usage().Limits
	totals := v.Buffer.Vaults()[vault]
	status.Bytes = totals.Bytes
	status.TrashBytes = totals.Trash
	status.ArchiveSize = limits.Archive
	status.MaxArchiveSize = limits.MaxArchive
	return status, nil
}

// Names lists the vaults that have archives.
func (v *Vaults) Names() (vaults []archive.Vault, partial bool, err error) {
	c := v.Certainty()
	if !c.Ready {
		return nil, true, errLearning
	}
	vaults = slices.Sorted(maps.Keys(v.Buffer.Vaults()))
	noneFoundYet := c.Partial && len(vaults) == 0
	return vaults, c.Blind || noneFoundYet, nil
}

// List returns a page of a vault's live archives.
func (v *Vaults) List(vault archive.Vault, after archive.Name) (lan.Listing, error) {
	c := v.Certainty()
	if !c.Ready {
		return lan.Listing{}, errLearning
	}
	page := lan.Listing{Partial: c.Partial}
	err := v.Buffer.EachInVault(vault, after, func(a buffer.Archive) error {
		if a.Listed() {
			page.Archives = append(page.Archives, a.Info())
			if len(page.Archives) == listPage {
				return buffer.ErrStop
			}
		}
		return nil
	})
	return page, err
}

// Stat returns a live archive's record. It is wire.NotFound only if the
// catalogue is sure.
func (v *Vaults) Stat(vault archive.Vault, name archive.Name) (buffer.Archive, error) {
	c := v.Certainty()
	a, found, err := v.Buffer.Archive(block.IDOf(v.SealKey(), vault, name))
	if err != nil {
		return a, err
	}
	mayTurnUp := !found || a.Fragment
	switch {
	case found && a.Listed():
		return a, nil
	case !c.Ready, c.Partial && mayTurnUp:
		return a, errLearning
	}
	return a, wire.NotFound.Errorf("the vault has no archive %s", name)
}

// Open returns an archive's content, gathering it if need be.
func (v *Vaults) Open(ctx context.Context, vault archive.Vault, name archive.Name) (lan.Content, error) {
	for deadline := time.Now().Add(patience); ; {
		changed := v.Buffer.Changed()
		a, err := v.Stat(vault, name)
		if err != nil {
			return nil, err
		}
		f, err := v.Buffer.ReadArchive(a)
		if err == nil {
			return f, nil
		} else if !errors.Is(err, buffer.ErrNotLocal) {
			return nil, err
		}
		if len(a.Placements) == 0 && !a.Local() {
			return nil, wire.NotFound.Errorf("archive %s is lost: the gateway's disk damaged it before it got offsite", name)
		}
		why := v.Demand(a.ID)
		if !errors.Is(why, wire.Unavailable) || time.Until(deadline) <= 0 || !wake.Wait(ctx, time.Until(deadline), changed) {
			return nil, why
		}
	}
}

// Want queues archives to be gathered.
func (v *Vaults) Want(vault archive.Vault, names []archive.Name) error {
	return v.Buffer.Want(v.ids(vault, names)...)
}

// Done takes archives off that queue.
func (v *Vaults) Done(vault archive.Vault, names []archive.Name) error {
	return v.Buffer.Unwant(v.ids(vault, names)...)
}

// Recheck reads the gateway's copies of archives, and drops those that are bad.
func (v *Vaults) Recheck(vault archive.Vault, names []archive.Name) (err error) {
	for _, id := range v.ids(vault, names) {
		err = errors.Join(err, v.Buffer.CheckArchive(id))
	}
	return err
}

// Delete moves archives to the trash.
func (v *Vaults) Delete(vault archive.Vault, names []archive.Name) error {
	if !v.Certainty().Ready {
		return errLearning
	}
	// Restic deletes a file at a time, so for it the checks of its listings must do.
	if !vault.IsRestic() {
		if err := v.Buffer.CheckCatalogue(); err != nil {
			return wire.Conflict.Errorf("nothing was deleted, as the gateway's listing may have been wrong (%v); run the command again", err)
		}
	}
	return v.Buffer.TrashArchives(v.ids(vault, names)...)
}

// Undeleted is what came back from the trash.
type Undeleted struct {
	Archives int   `json:"archives"`
	Bytes    int64 `json:"bytes"`
}

// Undelete brings back what was deleted from a vault, or from any if that is
// empty, within the last so much running time, or ever if that is 0.
func (v *Vaults) Undelete(vault archive.Vault, within time.Duration) (back Undeleted, err error) {
	back.Archives, back.Bytes, err = v.Buffer.UntrashArchives(vault, within)
	return back, err
}
