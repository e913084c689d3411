// Package offsite proves that a backup can be restored from the other homes alone.
//
// It draws a sample of files with the help of the gateway's copy, and works out
// which archives a restore of them would read: the key, the snapshots, the
// indexes, the listings and the data. It has those rebuilt from the holders'
// blocks, opens a vault that consists of nothing else, and reads the files from
// that. Of a pack of which it needs little, it has only those ranges rebuilt.
// No content is written to a disk.
package offsite

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/porch-backup/porch/companion/check"
	"github.com/porch-backup/porch/companion/pack"
	"github.com/porch-backup/porch/companion/snapshot"
	"github.com/porch-backup/porch/companion/tree"
	"github.com/porch-backup/porch/companion/vault"
	"github.com/porch-backup/porch/internal/archive"
)

// Fetch returns an archive that was rebuilt from the holders' blocks. An error
// that wraps ErrLost is a finding; any other leaves the question open.
type Fetch func(ctx context.Context, a archive.Info) ([]byte, error)

// FetchRange fills p with a part of an archive, rebuilt from the holders' blocks. Its
// errors prove nothing: Fetch decides.
type FetchRange func(ctx context.Context, a archive.Info, offset int64, p []byte) error

var (
	// ErrLost means that the holders no longer have enough of an archive.
	ErrLost = errors.New("it is lost offsite")
	// ErrNothingOffsite means that there is nothing to try.
	ErrNothingOffsite = errors.New("no snapshot is wholly offsite, so none could be restored from the other homes; `porch status` shows how far they have got")
)

// Result is what a check found. Without Problems, it proves a restore.
type Result struct {
	Snapshots    []string `json:"snapshots"`
	Files        int64    `json:"files"` // restored, whole or in part
	Bytes        int64    `json:"bytes"` // of those
	Archives     int      `json:"archives_fetched"`
	BytesFetched int64    `json:"bytes_fetched"`
	Problems     []string `json:"-"`
	Notes        []string `json:"-"`
}

func (r *Result) problem(format string, args ...any) {
	if text := fmt.Sprintf(format, args...); !slices.Contains(r.Problems, text) {
		r.Problems = append(r.Problems, text)
	}
}

// Run checks a vault whose index is loaded. An error means that nothing was proved either way.
// Without fetchRange, it reads whole archives only.
func Run(ctx context.Context, v *vault.Vault, fetch Fetch, fetchRange FetchRange, progress *check.Progress) (Result, error) {
	r := Result{Snapshots: []string{}}
	snapshots, err := chooseSnapshots(ctx, v, &r)
	if err != nil || (len(snapshots) == 0 && len(r.Problems) > 0) {
		return r, err
	}
	if len(snapshots) == 0 {
		return r, ErrNothingOffsite
	}
	for _, s := range snapshots {
		r.Snapshots = append(r.Snapshots, s.ID())
	}
	drawn, err := drawFiles(ctx, v, snapshots)
	if err != nil {
		return r, err
	}
	planner, err := newPlanner(ctx, v)
	if err != nil {
		return r, err
	}
	planner.useRanges = fetchRange != nil
	try := func(r Result, required archiveSet) (Result, error) {
		picks, reads, err := planner.plan(ctx, snapshots, drawn, required)
		if err != nil {
			return r, err
		}
		store := fetchedStore{content: map[archive.Name][]byte{}, inPart: reads.inPart(), fetchRange: fetchRange, result: &r, progress: progress}
		progress.BytesTotal.Store(progress.BytesDone.Load() + reads.bytes())
		err = r.fetchAll(ctx, &store, reads.archives, fetch)
		if err == nil && len(store.content) == len(reads.archives) {
			err = r.restore(ctx, store, v.Key, picks)
		}
		return r, err
	}
	sampled, err := try(r, nil)
	failed, refused := errors.AsType[rangeError](err)
	if !refused || ctx.Err() != nil {
		return sampled, err
	}
	// Whole archives allow fewer files, and the one that failed must not be left out.
	planner.useRanges = false
	r.Problems = sampled.Problems
	return try(r, archiveSet{failed.pack.Name: failed.pack})
}

// fetchAll stops at the first archive that it cannot get, since each such may
// have cost a wait for absent homes. It takes the largest first, as the likeliest to be hit.
// Of a pack that is read in part, it fetches the header.
func (r *Result) fetchAll(ctx context.Context, store *fetchedStore, archives archiveSet, fetch Fetch) error {
	for _, a := range archives {
		store.listing.Archives = append(store.listing.Archives, a)
	}
	slices.SortFunc(store.listing.Archives, func(a, b archive.Info) int { return cmp.Compare(b.Size, a.Size) })
	for _, a := range store.listing.Archives {
		if _, inPart := store.inPart[a.Name]; inPart {
			header := make([]byte, pack.HeaderSize)
			if err := store.readRange(ctx, a, 0, header); err != nil {
				return err
			}
			store.content[a.Name] = header
			r.Archives++
			continue
		}
		content, err := fetch(ctx, a)
		if errors.Is(err, ErrLost) {
			r.problem("%s: %v", vault.Short(a.Name), err)
			break
		}
		if err != nil {
			return err
		}
		if archive.NameOf(a.Name.Kind, content) != a.Name {
			r.problem("%s came back damaged from the other homes", vault.Short(a.Name))
			break
		}
		store.content[a.Name] = content
		store.count(a.Size)
		r.Archives++
	}
	return nil
}

// restore reads the picks as a new computer would, from nothing but the store.
func (r *Result) restore(ctx context.Context, store fetchedStore, key pack.Key, picks []pick) error {
	v, err := vault.Open(ctx, store, key, "")
	if err != nil {
		return err
	}
	if len(v.Archives(archive.Keys)) == 0 {
		r.problem("no copy of the vault's key is offsite, so the phrase could not open the backup; the next backup stores one")
	}
	if err := errors.Join(v.LoadIndex(ctx), v.Salvage(ctx)); err != nil {
		return err
	}
	list, unreadable, err := snapshot.List(ctx, v)
	if err != nil {
		return err
	}
	for _, u := range unreadable {
		r.problem("from the other homes, %v", u)
	}
	for _, s := range list {
		for _, p := range picks {
			if p.snapshot.Archive.Name != s.Archive.Name {
				continue
			}
			err := r.restoreFile(ctx, v, s, p)
			if vault.IsLoss(err) {
				r.problem("snapshot %s cannot restore %q from the other homes: %v", s.ID(), p.path, err)
			} else if err != nil {
				return err
			}
		}
	}
	return nil
}

func (r *Result) restoreFile(ctx context.Context, v *vault.Vault, s *snapshot.Snapshot, p pick) error {
	e, err := tree.Find(ctx, v, s.Root, p.path)
	if err != nil {
		return err
	}
	chunks := e.Content[p.first:p.end]
	for _, b := range chunks {
		if b.IsHole() {
			continue
		}
		// LoadChunk decrypts it, and checks it against the hash of what was backed up.
		if _, err := v.LoadChunk(ctx, b); err != nil {
			return err
		}
	}
	r.Files++
	r.Bytes += storedSize(chunks)
	return nil
}
