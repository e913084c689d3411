package repos

import (
	"cmp"
	"slices"

	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/lan/restic"
)

// A catalogue that is rebuilt from the holders is in doubt until all have been
// heard or judged lost, which after a fire can take weeks. restic's protocol
// cannot say "perhaps", so each answer is either sure or a 503. This file gives
// the 503 only to requests whose answer the missing holders could change.

var (
	errLearning = wire.Unavailable.Errorf("the gateway is learning from the other homes what they hold")
	errDoubt    = wire.Unavailable.Errorf("homes that do not answer may hold more of this repository; " +
		"wait for them, or use `porchd restic NAME --incomplete` to restore what is known")
	errNoPrune = wire.Unavailable.Errorf("nothing is deleted while homes that do not answer may hold more of this repository")
)

// awaited reports whether an archive has too few blocks so far, and was not
// deleted before the catalogue was lost.
func awaited(a buffer.Archive) bool {
	return a.Fragment && a.Life == buffer.Live && !slices.ContainsFunc(a.Placements, func(p buffer.Placement) bool { return p.Trashed != 0 })
}

// lost reports whether an archive's only copy has rotted. restic is told that it
// is missing, which its repair commands can deal with.
func lost(a buffer.Archive) bool { return !a.Local() && len(a.Placements) == 0 }

func present(a buffer.Archive) bool { return a.Listed() && !lost(a) }

// doubt returns the error why if the vault may lack an archive of a kind that matters.
func (v view) doubt(why error, matters func(archive.Kind) bool) error {
	switch c := v.Certainty(); {
	case !c.Ready:
		return errLearning
	case !c.Partial || v.incomplete:
		return nil
	case c.Blind:
		return why
	}
	return v.Buffer.EachArchiveIn(buffer.Fragments, func(a buffer.Archive) error {
		if a.Label.Vault == v.vault && awaited(a) && matters(a.Label.Name.Kind) {
			return why
		}
		return nil
	})
}

// listable allows a listing of packs that have too few blocks, since restic
// reads only those it needs. It reads every snapshot and index that is listed.
func (v view) listable(t restic.Type) error {
	return v.doubt(errDoubt, func(k archive.Kind) bool { return k == kinds[t] && k != archive.Data })
}

func (v view) prunable() error { return v.doubt(errNoPrune, func(archive.Kind) bool { return true }) }

// each visits the records of a kind, in the order of their names.
func (v view) each(kind archive.Kind, visit func(buffer.Archive) error) error {
	return v.Buffer.EachInVault(v.vault, archive.Name{Kind: kind}, func(a buffer.Archive) error {
		if a.Label.Name.Kind != kind {
			return buffer.ErrStop
		}
		return visit(a)
	})
}

// all returns the present archives of a kind that has few, oldest first.
func (v view) all(kind archive.Kind) (all []buffer.Archive, err error) {
	err = v.each(kind, func(a buffer.Archive) error {
		if present(a) {
			all = append(all, a)
		}
		return nil
	})
	slices.SortFunc(all, func(a, b buffer.Archive) int { return cmp.Compare(a.Label.Number, b.Label.Number) })
	return all, err
}

func (v view) list(t restic.Type, visit func(buffer.Archive) error) error {
	// Read first: should the doubt end meanwhile, a pack too many does no harm.
	partial := v.Certainty().Partial
	if err := v.listable(t); err != nil {
		return err
	}
	if t != restic.Keys {
		return v.each(kinds[t], func(a buffer.Archive) error {
			// A pack that has too few blocks left can still be tried, but `restic check` must miss it.
			isPack := t == restic.Data
			lostPack := isPack && !partial && a.Stage() == archive.Unreachable
			awaitedPack := isPack && partial && awaited(a)
			if awaitedPack || (present(a) && !lostPack) {
				return visit(a)
			}
			return nil
		})
	}
	// restic tries only the first 20 keys. Oldest first, those that an intruder
	// has added cannot hide the owner's.
	keys, err := v.all(archive.Keys)
	for i := 0; err == nil && i < len(keys); i++ {
		err = visit(keys[i])
	}
	return err
}

var errNoFile = wire.NotFound.Errorf("the repository has no such file")

func (v view) find(file restic.File) (buffer.Archive, error) {
	if file.Type == restic.Config {
		return v.config()
	}
	c := v.Certainty()
	a, _, err := v.Buffer.Archive(block.IDOf(v.SealKey(), v.vault, nameOf(file)))
	switch {
	case err != nil, present(a), c.Partial && awaited(a):
		return a, err
	case !c.Ready:
		return a, errLearning
	case c.Blind, c.Partial && a.Fragment:
		return a, errDoubt
	}
	return a, errNoFile
}
