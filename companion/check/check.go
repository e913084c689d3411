// Package check finds out whether a vault's snapshots can be restored.
//
// It checks the keys and indexes, then reads back a sample of the packs on the
// goroutines of vault.Fetch, and last walks each snapshot against the index. The
// only lock guards what those goroutines report.
package check

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/porch-backup/porch/companion/index"
	"github.com/porch-backup/porch/companion/snapshot"
	"github.com/porch-backup/porch/companion/vault"
	"github.com/porch-backup/porch/internal/archive"
)

// Options say how deep a check goes.
type Options struct {
	ReadData float64 // the share of the data archives to read back
	Progress *Progress
}

// Progress is counted while data is read.
type Progress struct{ BytesDone, BytesTotal atomic.Int64 }

// Result is what a check found.
type Result struct {
	Snapshots    int   `json:"snapshots"`
	ArchivesRead int   `json:"archives_read"`
	BytesRead    int64 `json:"bytes_read"`
	// Problems put something at risk. Notes do not.
	Problems []string `json:"problems"`
	Notes    []string `json:"notes"`
}

// These bound the lost paths that are named, and counted, for one snapshot.
const (
	maxPaths   = 10
	maxCounted = 10_000
)

type checker struct {
	Options
	Result
	vault *vault.Vault
}

func (c *checker) problem(format string, args ...any) {
	c.Problems = append(c.Problems, fmt.Sprintf(format, args...))
}

// Run checks a vault whose index is loaded. It retires the packs that it finds
// damaged, so that the next backup stores their content afresh.
func Run(ctx context.Context, v *vault.Vault, o Options) (Result, error) {
	c := &checker{Options: o, vault: v, Result: Result{Problems: []string{}, Notes: []string{}}}
	if c.Progress == nil {
		c.Progress = new(Progress)
	}
	if v.Listing.Incomplete {
		c.Notes = append(c.Notes, "the gateway has not heard from all the other homes yet, so archives that look missing may still turn up")
	}
	if err := c.checkMetadata(ctx); err != nil {
		return c.Result, err
	}
	if o.ReadData > 0 {
		if err := c.readData(ctx); err != nil {
			return c.Result, err
		}
	}
	err := c.checkSnapshots(ctx)
	return c.Result, err
}

func (c *checker) checkMetadata(ctx context.Context) error {
	var keys int
	for _, a := range c.vault.Archives(archive.Keys) {
		if a.Stage == archive.Unreachable {
			continue
		}
		if _, err := vault.Download(ctx, c.vault.Store, a); err == nil {
			keys++
		} else if !vault.IsLoss(err) {
			return err
		}
	}
	if keys == 0 {
		c.problem("the vault has no intact copy of its key, so the phrase could not open it; the next backup stores one")
	}
	for _, a := range c.vault.Archives(archive.Index) {
		if err := c.vault.IndexFault(a.Name); err != nil {
			c.problem("%s cannot be read: %v; `porch prune` rebuilds it", vault.Short(a.Name), err)
		}
	}
	return nil
}

func (c *checker) checkSnapshots(ctx context.Context) error {
	list, unreadable, err := snapshot.List(ctx, c.vault)
	if err != nil {
		return err
	}
	for _, u := range unreadable {
		c.problem("%v", u)
	}
	c.Snapshots = len(list) + len(unreadable)
	surveyor := snapshot.NewSurveyor(c.vault)
	salvaged := false
	for _, s := range list {
		whole, err := surveyor.Whole(ctx, s)
		if err == nil && !whole && !salvaged {
			// What looks lost may be only an index.
			salvaged = true
			err = c.vault.Salvage(ctx)
			surveyor = snapshot.NewSurveyor(c.vault)
		}
		if err == nil && !whole {
			err = c.nameLosses(ctx, surveyor, s)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (c *checker) nameLosses(ctx context.Context, surveyor *snapshot.Surveyor, s *snapshot.Snapshot) error {
	var lost int
	err := surveyor.EachLoss(ctx, s, func(path string) error {
		lost++
		if lost <= maxPaths {
			c.problem("snapshot %s cannot restore %q", s.ID(), path)
		} else if lost == maxPaths+maxCounted {
			return fs.SkipAll
		}
		return nil
	})
	if errors.Is(err, fs.SkipAll) {
		c.problem("snapshot %s cannot restore at least %d more files and folders", s.ID(), maxCounted)
		return nil
	} else if lost > maxPaths {
		c.problem("snapshot %s cannot restore %d more files and folders", s.ID(), lost-maxPaths)
	}
	return err
}

// sample picks all the packs of listings and a random share of the others.
func (c *checker) sample(packs []index.Pack) []bool {
	picked := make([]bool, len(packs))
	var data []int
	for i, p := range packs {
		if p.Known && p.Health() != index.Lost {
			if p.Name.Kind.IsMetadata() {
				picked[i] = true
			} else {
				data = append(data, i)
			}
		}
	}
	rand.Shuffle(len(data), func(i, j int) { data[i], data[j] = data[j], data[i] })
	for _, i := range data[:int(math.Ceil(min(c.ReadData, 1)*float64(len(data))))] {
		picked[i] = true
		c.ArchivesRead++
	}
	return picked
}

func (c *checker) readData(ctx context.Context) error {
	v := c.vault
	packs := v.Index.Packs()
	picked := c.sample(packs)
	var whole, patches []uint32
	for number := range v.Index.Len() {
		switch stored := v.Index.At(number); {
		case !picked[stored.Pack]:
		case stored.Patch != nil:
			patches = append(patches, number)
		default:
			whole = append(whole, number)
			c.Progress.BytesTotal.Add(int64(stored.Size))
		}
	}
	var mu sync.Mutex
	var damaged []archive.Name
	err := v.Fetch(ctx, whole, func() vault.Receiver {
		return func(stored index.Copy, _ []byte, loss error) error {
			c.Progress.BytesDone.Add(int64(stored.Size))
			if loss != nil {
				v.Index.MarkDamaged(stored.Number)
				mu.Lock()
				defer mu.Unlock()
				if name := packs[stored.Pack].Name; !slices.Contains(damaged, name) {
					damaged = append(damaged, name)
					c.problem("%v; the next backup stores again whatever of it is still on this computer", loss)
				}
			}
			return nil
		}
	})
	if err == nil {
		err = c.checkPatches(ctx, patches, &damaged)
	}
	c.BytesRead = c.Progress.BytesDone.Load()
	if err != nil || len(damaged) == 0 {
		return err
	}
	return v.Retire(ctx, damaged)
}

// checkPatches puts together the patches whose sources the gateway still has.
// Gathering the others a second time would cost more than the whole check.
func (c *checker) checkPatches(ctx context.Context, numbers []uint32, damaged *[]archive.Name) error {
	v := c.vault
	if err := v.Refresh(ctx); err != nil {
		return err
	}
	var skipped int
	for _, number := range numbers {
		stored := v.Index.At(number)
		local := true
		for _, source := range stored.Patch.Sources {
			local = local && v.Index.Pack(v.Index.Whole(source).Pack).Local
		}
		if stored.Health == index.Lost {
			continue
		} else if !local {
			skipped++
		} else if _, err := v.LoadChunk(ctx, stored.Blob); vault.IsLoss(err) {
			name := v.Index.Pack(stored.Pack).Name
			*damaged = append(*damaged, name)
			c.problem("a patch in %s does not yield its chunk: %v", vault.Short(name), err)
		} else if err != nil {
			return err
		}
	}
	if skipped > 0 {
		c.Notes = append(c.Notes, fmt.Sprintf("%d patches were not put together, because their sources are not all on the gateway", skipped))
	}
	return nil
}
