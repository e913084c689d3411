package prune

import (
	"context"
	"slices"

	"github.com/porch-backup/porch/companion/pack"
	"github.com/porch-backup/porch/companion/vault"
	"github.com/porch-backup/porch/internal/archive"
)

// fact is what a record says.
type fact struct {
	pack    archive.Name
	retired bool
}

// merger goes through the indexes, newest first.
type merger struct {
	vault *vault.Vault
	// placed has the facts about the packs that stay, each with the stage of the
	// safest index so far that has it, or Unreachable.
	placed map[fact]archive.Stage
}

// worth is what an index has that no newer one does.
type worth struct {
	records []pack.Record
	size    int
	waste   bool // it has other records too
	// shelters is set if it has a fact which a fire would take from the others.
	shelters bool
}

func (g *merger) weigh(ctx context.Context, a archive.Info) (w worth, err error) {
	err = g.vault.EachRecord(ctx, a, func(r pack.Record) error {
		f := fact{r.Pack, r.Retired}
		stage, matters := g.placed[f]
		if matters && stage == archive.Unreachable {
			w.records, w.size = append(w.records, r), w.size+len(r.Table)
		} else {
			w.waste = true
		}
		if matters {
			w.shelters = w.shelters || min(a.Stage, archive.Safe) > max(stage, archive.Buffered)
			g.placed[f] = max(stage, a.Stage)
		}
		return nil
	})
	return w, err
}

// compactIndexes retires the doomed packs, and merges the indexes that are less
// than half full of useful records; the others are not worth sending up the
// uplink again. It returns those that can go. One that is safer than its
// replacement waits for a later prune.
func compactIndexes(ctx context.Context, m *marks, doomed []archive.Name) (obsolete []archive.Name, err error) {
	v := m.vault
	g := merger{v, map[fact]archive.Stage{}}
	for _, u := range m.packs {
		if m.keeps(u) {
			g.placed[fact{u.Name, false}], g.placed[fact{u.Name, true}] = archive.Unreachable, archive.Unreachable
		}
	}
	w := v.NewWriter(ctx)
	defer w.Close()
	var sparse int
	var lone func() // copies the first sparse index, if it has no waste
	for _, a := range slices.Backward(v.Archives(archive.Index)) {
		if v.IndexFault(a.Name) != nil {
			if !m.missing {
				obsolete = append(obsolete, a.Name)
			}
			continue
		}
		useful, err := g.weigh(ctx, a)
		if err != nil {
			return nil, err
		} else if useful.size >= v.IndexSize()/2 {
			continue
		}
		replace := func() {
			w.Record(useful.records...)
			if !useful.shelters {
				obsolete = append(obsolete, a.Name)
			}
		}
		if len(useful.records) > 0 {
			sparse++
		}
		if sparse == 1 && !useful.waste {
			lone = replace
		} else {
			replace()
		}
	}
	if lone != nil && sparse > 1 {
		lone()
	}
	for _, name := range doomed {
		w.Record(pack.Record{Pack: name, Retired: true})
	}
	return obsolete, w.Flush()
}
