package backup

import (
	"context"
	"slices"

	"github.com/porch-backup/porch/companion/pack"
	"github.com/porch-backup/porch/companion/tree"
	"github.com/porch-backup/porch/companion/vault"
)

// level is a folder whose listing is being written.
type level struct {
	*item
	listing *tree.Writer
	last    string // the name of its latest entry
}

// assembler turns the steps of a walk into listings.
type assembler struct {
	vault        *vault.Vault
	writer       *vault.Writer
	sources      []*source
	levels       []*level // the first is the top of the snapshot
	files, bytes int64
	staleFiles   int64
	sourceFiles  map[string]int64 // by name
}

func newAssembler(v *vault.Vault, w *vault.Writer, sources []*source) *assembler {
	return &assembler{vault: v, writer: w, sources: sources, sourceFiles: map[string]int64{}, levels: []*level{{listing: &tree.Writer{To: w}}}}
}

func (a *assembler) take(it *item) (err error) {
	top := a.levels[len(a.levels)-1]
	switch {
	case it.step == enter:
		top.last = it.info.Name
		a.levels = append(a.levels, &level{item: it, listing: &tree.Writer{To: a.writer}})
		return nil
	case it.step == leave:
		if top.info.Content, err = top.listing.Finish(); err != nil {
			return err
		}
		if it.noLongerMounted {
			top.info.Flags &^= tree.MountPoint
		}
		a.levels = a.levels[:len(a.levels)-1]
		return a.levels[len(a.levels)-1].listing.Add(&top.info.Entry)
	case it.failed:
		return nil
	case it.info.Type == tree.File:
		a.files++
		a.sourceFiles[it.source.Name]++
		if it.info.Is(tree.Stale) {
			a.staleFiles++
		}
		a.bytes += it.info.Size()
	}
	top.last = it.info.Name
	return top.listing.Add(&it.info.Entry)
}

// root returns the top listing as it stands. Where the walk has not yet been,
// it repeats the last snapshot, so that a checkpoint loses nothing of that and
// the next backup can build on the checkpoint alone.
func (a *assembler) root(ctx context.Context, finished bool) (content []pack.Blob, err error) {
	var inner *tree.Entry
	for _, l := range slices.Backward(a.levels) {
		listing := l.listing.Fork()
		if inner != nil {
			err = listing.Add(inner)
		}
		if err == nil && !finished {
			err = a.addRest(ctx, l, listing)
		}
		if err == nil {
			content, err = listing.Finish()
		}
		if err != nil || l.item == nil {
			break
		}
		inner = new(l.info.Entry)
		inner.Content = content
	}
	return content, err
}

// addRest adds the previous snapshot's entries that the walk has not reached yet.
func (a *assembler) addRest(ctx context.Context, l *level, listing *tree.Writer) error {
	add := func(e *tree.Entry) error {
		if e.Name <= l.last {
			return nil
		}
		return listing.Add(e)
	}
	if l.item == nil {
		for _, s := range a.sources {
			if s.previous != nil {
				e := *s.previous
				e.Name = s.Name
				if err := add(&e); err != nil {
					return err
				}
			}
		}
	} else if l.previous != nil {
		if err := tree.Each(ctx, a.vault, l.previous.Content, add); !vault.IsLoss(err) {
			return err
		}
	}
	return nil
}
