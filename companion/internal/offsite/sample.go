package offsite

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"

	"github.com/porch-backup/porch/companion/index"
	"github.com/porch-backup/porch/companion/pack"
	"github.com/porch-backup/porch/companion/snapshot"
	"github.com/porch-backup/porch/companion/tree"
	"github.com/porch-backup/porch/companion/vault"
	"github.com/porch-backup/porch/internal/archive"
)

// These bound what a check costs the homes' lines, and the device's memory.
const (
	maxSnapshots = 4
	maxFiles     = 32
	maxOfOneFile = 2 << 20
	maxFetched   = 48 << 20 // in archives and ranges, unless the cheapest file needs more
)

// pick is a file of the sample, or a stretch of one.
type pick struct {
	snapshot   *snapshot.Snapshot
	path       string
	first, end int // of its chunks
	rank       float64
}

// archiveSet is archives to fetch.
type archiveSet map[archive.Name]archive.Info

// reading is what a sample reads.
type reading struct {
	archives archiveSet
	// ranged has the bytes needed of each pack that could be read in ranges.
	ranged map[archive.Name]int64
}

func (r reading) clone() reading { return reading{maps.Clone(r.archives), maps.Clone(r.ranged)} }

// inPart returns the packs of which less than half is needed.
func (r reading) inPart() archiveSet {
	set := archiveSet{}
	for name, needed := range r.ranged {
		if a := r.archives[name]; needed < a.Size/2 {
			set[name] = a
		}
	}
	return set
}

func (r reading) bytes() (total int64) {
	for _, a := range r.archives {
		total += a.Size
	}
	for name, a := range r.inPart() {
		total -= a.Size - r.ranged[name]
	}
	return total
}

// chooseSnapshots returns the newest snapshot that is offsite of each of the
// latest few series, and notes in r where that is not the series' newest.
func chooseSnapshots(ctx context.Context, v *vault.Vault, r *Result) (chosen []*snapshot.Snapshot, err error) {
	list, _, err := snapshot.List(ctx, v)
	if err != nil {
		return nil, err
	}
	surveyor := snapshot.NewSurveyor(v)
	seen, settled := map[string]bool{}, map[string]bool{}
	for _, s := range slices.Backward(snapshot.Current(list)) {
		series := s.Series()
		if settled[series] || len(chosen) == maxSnapshots {
			continue
		}
		stage, err := surveyor.Stage(ctx, s)
		if err != nil {
			return nil, err
		}
		switch {
		case stage >= archive.Offsite:
			settled[series] = true
			chosen = append(chosen, s)
		case seen[series]:
		case stage == archive.Unreachable:
			r.problem("snapshot %s of %s needs archives that the other homes cannot give", s.ID(), s.When())
		default:
			r.Notes = append(r.Notes, fmt.Sprintf("snapshot %s of %s is not offsite yet, so it was not tried", s.ID(), s.When()))
		}
		seen[series] = true
	}
	return chosen, nil
}

// drawFiles draws files at random, in proportion to their sizes, so that every
// stored byte has about the same chance.
func drawFiles(ctx context.Context, v *vault.Vault, snapshots []*snapshot.Snapshot) (picks []pick, err error) {
	const minWeight = 4 << 10
	for _, s := range snapshots {
		err := tree.Walk(ctx, v, "", s.Root, func(path string, e *tree.Entry) error {
			if e.Type != tree.File {
				return nil
			}
			p := pick{snapshot: s, path: path, rank: rand.ExpFloat64() / float64(minWeight+storedSize(e.Content))}
			at, _ := slices.BinarySearchFunc(picks, p, func(a, b pick) int { return cmp.Compare(a.rank, b.rank) })
			if at < maxFiles {
				p.first, p.end = drawStretch(e.Content)
				picks = slices.Insert(picks, at, p)
				picks = picks[:min(len(picks), maxFiles)]
			}
			return nil
		})
		if err != nil {
			return nil, fmt.Errorf("reading snapshot %s: %w", s.ID(), err)
		}
	}
	return picks, nil
}

func storedSize(chunks []pack.Blob) (size int64) {
	for _, b := range chunks {
		if !b.IsHole() {
			size += int64(b.Size)
		}
	}
	return size
}

// drawStretch returns all the chunks of a small file, and a random run of a large one's.
func drawStretch(chunks []pack.Blob) (first, end int) {
	if storedSize(chunks) <= maxOfOneFile {
		return 0, len(chunks)
	}
	first = rand.IntN(len(chunks))
	end = first + 1
	for end < len(chunks) && storedSize(chunks[first:end+1]) <= maxOfOneFile {
		end++
	}
	return first, end
}

// planner works out which archives a restore after a fire would read.
type planner struct {
	vault     *vault.Vault
	indexOf   map[archive.Name]archive.Info // by pack: an offsite index that has its table
	useRanges bool
}

func newPlanner(ctx context.Context, v *vault.Vault) (planner, error) {
	p := planner{vault: v, indexOf: map[archive.Name]archive.Info{}}
	for _, a := range v.Archives(archive.Index) {
		if a.Stage < archive.Offsite {
			continue
		}
		err := v.EachRecord(ctx, a, func(r pack.Record) error {
			if !r.Retired {
				p.indexOf[r.Pack] = a
			}
			return nil
		})
		if err != nil && !vault.IsLoss(err) {
			return p, err
		}
	}
	return p, nil
}

// plan returns the picks that fit the budget, and what they read beside the required archives.
func (p planner) plan(ctx context.Context, snapshots []*snapshot.Snapshot, drawn []pick, required archiveSet) (picks []pick, all reading, err error) {
	base := archiveSet{}
	for _, a := range p.vault.Archives(archive.Keys) {
		if a.Stage >= archive.Offsite && len(base) == 0 {
			base[a.Name] = a
		}
	}
	for _, s := range snapshots {
		base[s.Archive.Name] = s.Archive
	}
	maps.Copy(base, required)
	all = reading{archives: base, ranged: map[archive.Name]int64{}}
	var cheapest reading
	var cheapestPick pick
	for _, candidate := range drawn {
		with := all.clone()
		if err := p.addPick(ctx, with, candidate); err != nil {
			return nil, reading{}, err
		}
		if with.bytes() <= maxFetched {
			all = with
			picks = append(picks, candidate)
		} else if cheapest.archives == nil || with.bytes() < cheapest.bytes() {
			cheapest, cheapestPick = with, candidate
		}
	}
	if len(picks) == 0 && cheapest.archives != nil {
		return []pick{cheapestPick}, cheapest, nil
	}
	return picks, all, nil
}

// loaderFunc is a tree.Loader.
type loaderFunc func(ctx context.Context, b pack.Blob) ([]byte, error)

func (f loaderFunc) LoadListing(ctx context.Context, b pack.Blob) ([]byte, error) { return f(ctx, b) }

func (p planner) addPick(ctx context.Context, set reading, file pick) error {
	noting := loaderFunc(func(ctx context.Context, b pack.Blob) ([]byte, error) {
		p.addBlob(set, b, true)
		return p.vault.LoadListing(ctx, b)
	})
	e, err := tree.Find(ctx, noting, file.snapshot.Root, file.path)
	if err != nil {
		return err
	}
	for _, b := range e.Content[file.first:file.end] {
		if !b.IsHole() {
			p.addBlob(set, b, false)
		}
	}
	return nil
}

// addBlob adds what it takes to read an offsite copy of b, and reports whether there is one.
func (p planner) addBlob(set reading, b pack.Blob, mustBeWhole bool) bool {
	copies := p.vault.Index.Copies(b)
	slices.SortStableFunc(copies, func(a, b index.Copy) int { return cmp.Compare(b.Health, a.Health) })
	for _, c := range copies {
		stored := p.vault.Index.Pack(c.Pack)
		isOffsite := c.Health != index.Lost && stored.Stage >= archive.Offsite
		if !isOffsite || (c.Patch != nil && mustBeWhole) {
			continue
		}
		if c.Patch != nil && slices.ContainsFunc(c.Patch.Sources, func(source pack.Blob) bool { return !p.addBlob(set, source, true) }) {
			continue
		}
		set.archives[stored.Name] = stored.Info
		a, indexed := p.indexOf[stored.Name]
		if indexed {
			set.archives[a.Name] = a
		}
		if p.useRanges && indexed && !stored.Name.Kind.IsMetadata() {
			set.ranged[stored.Name] += int64(c.Frame.Sealed)
		}
		return true
	}
	return false
}
