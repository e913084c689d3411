package find

import (
	"bytes"
	"context"
	"slices"

	"github.com/porch-backup/porch/companion/pack"
	"github.com/porch-backup/porch/companion/tree"
	"github.com/porch-backup/porch/companion/vault"
)

// splitSize is the size at which tree.Writer cuts a listing in the middle of an
// entry. A blob of any other size ends with an entry.
const splitSize = 64 << 10

// runs cuts a listing into the shortest runs of blobs that hold whole entries.
func runs(listing []pack.Blob) (all [][]pack.Blob) {
	start := 0
	for i, b := range listing {
		if b.Size != splitSize || i == len(listing)-1 {
			all = append(all, listing[start:i+1])
			start = i + 1
		}
	}
	return all
}

// runsNotIn returns the runs of a listing that another does not have too.
func runsNotIn(listing, other []pack.Blob) [][]pack.Blob {
	others := make(map[pack.Blob][]pack.Blob, len(other))
	for _, run := range runs(other) {
		others[run[0]] = run
	}
	return slices.DeleteFunc(runs(listing), func(run []pack.Blob) bool { return slices.Equal(others[run[0]], run) })
}

// records reads the entries of some runs without parsing them. A run that cannot
// be read counts as empty.
type records struct {
	from    tree.Loader
	runs    [][]pack.Blob
	scanner *pack.Scanner
	lost    bool

	current, name []byte // nil at the end
}

func (r *records) advance(ctx context.Context) error {
	for {
		if r.scanner != nil && r.scanner.More() {
			r.current = r.scanner.Bytes()
			r.name = pack.Scan(r.current).Bytes()
			if len(r.current) > 0 {
				return nil
			}
			r.lost = true
			continue
		}
		if len(r.runs) == 0 {
			r.current, r.name = nil, nil
			return nil
		}
		content, err := load(ctx, r.from, r.runs[0])
		if vault.IsLoss(err) {
			r.lost = true
		} else if err != nil {
			return err
		}
		r.runs = r.runs[1:]
		r.scanner = pack.Scan(content)
	}
}

func load(ctx context.Context, from tree.Loader, run []pack.Blob) (content []byte, err error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	if len(run) == 1 {
		return from.LoadListing(ctx, run[0])
	}
	for _, b := range run {
		part, err := from.LoadListing(ctx, b)
		if err != nil {
			return nil, err
		}
		content = append(content, part...)
	}
	return content, nil
}

// take parses the current entry, which is nil if it is damaged, and advances.
func (r *records) take(ctx context.Context) (*tree.Entry, error) {
	e, err := tree.ParseEntry(r.current)
	if err != nil {
		r.lost = true
		e = nil
	}
	return e, r.advance(ctx)
}

// eachChange visits the entries that differ between two listings of one folder.
// One side is nil where a name was added or removed. Blobs that the two share
// are not read, and entries that they share are not parsed. lost reports that
// some of the newer listing could not be read.
func eachChange(ctx context.Context, from tree.Loader, before, after []pack.Blob, visit func(older, newer *tree.Entry) error) (lost bool, err error) {
	a := records{from: from, runs: runsNotIn(before, after)}
	b := records{from: from, runs: runsNotIn(after, before)}
	advanceBoth := func() error {
		if err := a.advance(ctx); err != nil {
			return err
		}
		return b.advance(ctx)
	}
	err = advanceBoth()
	for err == nil && (a.current != nil || b.current != nil) {
		if bytes.Equal(a.current, b.current) {
			err = advanceBoth()
			continue
		}
		order := bytes.Compare(a.name, b.name)
		if a.current == nil {
			order = 1
		} else if b.current == nil {
			order = -1
		}
		var older, newer *tree.Entry
		if order <= 0 {
			older, err = a.take(ctx)
		}
		if order >= 0 && err == nil {
			newer, err = b.take(ctx)
		}
		if err == nil {
			err = visit(older, newer)
		}
	}
	return b.lost, err
}
