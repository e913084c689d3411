package prune

import (
	"context"
	"slices"

	"github.com/porch-backup/porch/companion/pack"
	"github.com/porch-backup/porch/internal/archive"
)

// compactIndexes retires the doomed packs, and merges the indexes that are less
// than half full of useful records. It returns those that it has replaced. The
// others are not worth sending up the uplink again.
func compactIndexes(ctx context.Context, m *marks, doomed []archive.Name) (obsolete []archive.Name, err error) {
	type fact struct {
		pack    archive.Name
		retired bool
	}
	v, unplaced := m.vault, map[fact]bool{}
	for _, u := range m.packs {
		if m.keeps(u) {
			unplaced[fact{u.Name, false}], unplaced[fact{u.Name, true}] = true, true
		}
	}
	w := v.NewWriter(ctx)
	defer w.Close()
	var sparse int
	var lone func() error // copies the first sparse index, if it has no waste
	for _, a := range slices.Backward(v.Archives(archive.Index)) {
		if v.IndexFault(a.Name) != nil {
			if !m.missing {
				obsolete = append(obsolete, a.Name)
			}
			continue
		}
		var useful []pack.Record
		var size, wasted int
		err := v.EachRecord(ctx, a, func(r pack.Record) error {
			if f := (fact{r.Pack, r.Retired}); unplaced[f] {
				delete(unplaced, f)
				useful, size = append(useful, r), size+len(r.Table)
			} else {
				wasted++
			}
			return nil
		})
		if err != nil {
			return nil, err
		} else if size >= v.IndexSize()/2 {
			continue
		}
		replace := func() (err error) {
			for i := 0; err == nil && i < len(useful); i++ {
				err = w.Record(useful[i])
			}
			obsolete = append(obsolete, a.Name)
			return err
		}
		if sparse++; sparse == 1 && wasted == 0 {
			lone = replace
		} else if err := replace(); err != nil {
			return nil, err
		}
	}
	if lone != nil && sparse > 1 {
		if err := lone(); err != nil {
			return nil, err
		}
	}
	for _, name := range doomed {
		if err := w.Record(pack.Record{Pack: name, Retired: true}); err != nil {
			return nil, err
		}
	}
	return obsolete, w.Flush()
}
