package prune

import (
	"context"
	"slices"

	"github.com/porch-backup/porch/companion/pack"
	"github.com/porch-backup/porch/companion/vault"
	"github.com/porch-backup/porch/internal/archive"
)

// recordKey identifies an index record: a pack's table, or its retirement.
type recordKey struct {
	pack    archive.Name
	retired bool
}

// merger goes through the indexes, newest first.
type merger struct {
	vault *vault.Vault
	// bestStage has the records of the packs that stay, each with the stage of the
	// safest index so far that holds it, or Unreachable if none does.
	bestStage map[recordKey]archive.Stage
}

// indexUsage is what an index has that no newer one does.
type indexUsage struct {
	records []pack.Record
	size    int
	waste   bool // it has other records too
	// safestCopy is set if it holds a record more safely than any newer index does.
	safestCopy bool
}

func (g *merger) measure(ctx context.Context, a archive.Info) (w indexUsage, err error) {
	err = g.vault.EachRecord(ctx, a, func(r pack.Record) error {
		f := recordKey{r.Pack, r.Retired}
		stage, matters := g.bestStage[f]
		if matters && stage == archive.Unreachable {
			w.records = append(w.records, r)
			w.size += len(r.Table)
		} else {
			w.waste = true
		}
		if matters {
			w.safestCopy = w.safestCopy || min(a.Stage, archive.Safe) > max(stage, archive.Buffered)
			g.bestStage[f] = max(stage, a.Stage)
		}
		return nil
	})
	return w, err
}

// compactIndexes retires the unneeded packs, and merges the indexes that are less
// than half full of useful records; the others are not worth sending up the
// uplink again. It returns those that can go. One that is safer than its
// replacement waits for a later prune.
func compactIndexes(ctx context.Context, m *marks, unneeded []archive.Name) (obsolete []archive.Name, err error) {
	v := m.vault
	g := merger{v, map[recordKey]archive.Stage{}}
	for _, u := range m.packs {
		if m.keeps(u) {
			g.bestStage[recordKey{pack: u.Name}] = archive.Unreachable
			g.bestStage[recordKey{pack: u.Name, retired: true}] = archive.Unreachable
		}
	}
	w := v.NewWriter(ctx)
	defer w.Close()
	var sparse int
	var replaceFirstSparse func() // put off, since rewriting a single index without waste gains nothing
	for _, a := range slices.Backward(v.Archives(archive.Index)) {
		if v.IndexFault(a.Name) != nil {
			if !m.missing {
				obsolete = append(obsolete, a.Name)
			}
			continue
		}
		useful, err := g.measure(ctx, a)
		if err != nil {
			return nil, err
		} else if useful.size >= v.IndexSize()/2 {
			continue
		}
		replace := func() {
			w.Record(useful.records...)
			if !useful.safestCopy {
				obsolete = append(obsolete, a.Name)
			}
		}
		if len(useful.records) > 0 {
			sparse++
		}
		if sparse == 1 && !useful.waste {
			replaceFirstSparse = replace
		} else {
			replace()
		}
	}
	if replaceFirstSparse != nil && sparse > 1 {
		replaceFirstSparse()
	}
	for _, name := range unneeded {
		w.Record(pack.Record{Pack: name, Retired: true})
	}
	return obsolete, w.Flush()
}
