// Package backup makes a snapshot of folders on a system that goes on being
// used, in bounded memory, and in a way that survives being killed.
//
// A backup is a pipeline of goroutines, which pass.go starts:
//
//  1. The walker (walk.go) visits the sources in order of name, beside the
//     previous snapshot. It sends every item to the assembler, and each changed
//     file to the readers as well. What cannot be read is carried forward (carry.go).
//  2. The readers (read.go) cut files into chunks. Each chunk of a large file is
//     stored by a goroutine of its own, and a pool of workspaces bounds those.
//  3. The assembler (assemble.go) takes the items in the walker's order, waits
//     for each file's reader, and writes the listings, checkpoints and snapshot.
//
// The first error cancels the pass's context, which stops all three. The locks
// (job.reportMu, journal.mu, largeFile.mu) are never held together.
package backup

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/porch-backup/porch/companion/delta"
	"github.com/porch-backup/porch/companion/exclude"
	"github.com/porch-backup/porch/companion/index"
	"github.com/porch-backup/porch/companion/internal/lineage"
	"github.com/porch-backup/porch/companion/snapshot"
	"github.com/porch-backup/porch/companion/vault"
	"github.com/porch-backup/porch/internal/archive"
)

// Options say what to back up, and how. Only Paths is required.
type Options struct {
	Paths         []string
	Exclude       *exclude.Rules
	Skip          []string // folders never to enter, such as Porch's own
	KeepCaches    bool     // enter folders marked with CACHEDIR.TAG
	OneFileSystem bool
	AllowEmpty    bool // accept a source that looks unmounted
	Reread        bool // trust no file to be unchanged
	RepeatMissing bool // if only some of Paths are there, carry the others forward
	DownloadCloud bool // read placeholders too, which makes OneDrive or iCloud fetch them

	// These are stored in the snapshot.
	Maker lineage.Mark
	Plan  []byte

	// CacheDir holds the journal and the sketches. Only one backup of the same
	// Paths may use it at a time.
	CacheDir string
	Time     time.Time
	Hot      func(path string) bool       // the file is restored often, so is stored whole
	Problem  func(path string, err error) // called, never concurrently, for what could not be read
	Warn     func(Warning)                // called once the walk is over
	Progress *Progress
	// Unchanged, if set, is offered the last snapshot when the new one would only repeat it.
	// If it accepts, nothing is stored, and Run returns that snapshot.
	Unchanged func(ctx context.Context, last *snapshot.Snapshot) (accepted bool)
	// RepeatedID is the snapshot that the last backup came to in that way, and RepeatedAt when.
	RepeatedID string
	RepeatedAt time.Time

	// Tests disturb a file that is being read, hasten checkpoints, and stand in for a cloud.
	opened          func(path string)
	checkpointFiles int
	isPlaceholder   func(path string) bool
}

// Progress is counted while a backup runs.
type Progress struct {
	FilesDone, BytesDone atomic.Int64 // whether read or unchanged
	BytesRead, BytesSent atomic.Int64
	BytesTotal           atomic.Int64 // an estimate; zero until there is one
}

func (p *Progress) read(n int) {
	p.BytesRead.Add(int64(n))
	p.BytesDone.Add(int64(n))
}

// job is one backup, which takes a second pass only if the vault lost
// something, or a source went away, during the first.
type job struct {
	Options
	vault    *vault.Vault
	named    []snapshot.Source
	sources  []*source
	sequence uint64
	history  []*snapshot.Snapshot // oldest first, but a clone's before this computer's
	misdated map[*snapshot.Snapshot]bool
	findings findings             // of the last pass
	series   []*snapshot.Snapshot // of these sources, oldest first
	repeated *snapshot.Snapshot   // what the last pass would only repeat
	journal  *journal
	sketches *delta.Cache
	reportMu sync.Mutex // serialises calls of Problem
}

func newJob(ctx context.Context, v *vault.Vault, o Options) (j *job, err error) {
	j = &job{Options: o, vault: v, journal: openJournal("")}
	if j.Progress == nil {
		j.Progress = new(Progress)
	}
	if j.Time.IsZero() {
		j.Time = time.Now()
	}
	if j.named, err = Sources(o.Paths); err != nil {
		return nil, err
	}
	history, _, err := snapshot.List(ctx, v)
	if err != nil {
		return nil, err
	}
	series := (&snapshot.Snapshot{Sources: j.named, Maker: o.Maker}).Series()
	var own, others []*snapshot.Snapshot
	for _, s := range history {
		j.sequence = s.Sequence
		if s.Maker.Computer == o.Maker.Computer {
			own = append(own, s)
		} else {
			others = append(others, s)
		}
		if s.Series() != series {
			continue
		}
		j.series = append(j.series, s)
		if !s.Checkpoint {
			j.Progress.BytesTotal.Store(s.Bytes)
		}
	}
	j.history = append(others, own...)
	j.misdated = snapshot.Misdated(history, j.Time)
	if j.sources, err = j.findSources(ctx); err != nil {
		return nil, err
	}
	return j, nil
}

// Run makes a snapshot in a vault whose index is loaded. Files that cannot be
// read are counted in the snapshot's Problems, and are no error: their last
// versions are carried forward.
func Run(ctx context.Context, v *vault.Vault, o Options) (s *snapshot.Snapshot, err error) {
	j, err := newJob(ctx, v, o)
	if err != nil {
		return nil, err
	}
	v.Sent = &j.Progress.BytesSent
	var sketchDir string
	if o.CacheDir != "" && os.MkdirAll(o.CacheDir, 0o700) == nil {
		j.journal = openJournal(filepath.Join(o.CacheDir, "journal-"+SeriesName(j.named)))
		sketchDir = filepath.Join(o.CacheDir, "sketches")
	}
	defer func() { j.journal.close(err == nil) }()
	j.sketches = delta.NewCache(sketchDir, v.Key)
	defer j.sketches.Close()

	const passes = 3
	for pass := 1; pass <= passes; pass++ {
		j.Progress.BytesDone.Store(0)
		s, err = j.runPass(ctx)
		if errors.Is(err, errWentAway) && o.RepeatMissing && pass < passes {
			if j.sources, err = j.findSources(ctx); err == nil {
				continue
			}
		}
		if err != nil {
			return nil, err
		}
		if s, err = j.settle(ctx, s); err != nil {
			return nil, err
		}
		if s != nil {
			j.warnOf(j.findings)
			j.warnOfLosses(ctx, s)
			return s, v.Store.Delete(ctx, snapshot.Superseded(j.series, v.Listing)...)
		}
	}
	return nil, errors.New("archives keep vanishing from the gateway as the backup runs; check its disk with `porchd status`")
}

// SeriesName is a short name for a set of sources, fit for a file.
func SeriesName(sources []snapshot.Source) string {
	return fmt.Sprintf("%x", keyOf((&snapshot.Snapshot{Sources: sources}).Series()))
}

// isIntact checks, after s is stored, that the packs it relies on are still there.
// Prune retires packs and then looks for new snapshots, so however the two
// interleave, at least one of them sees the other.
func (j *job) isIntact(ctx context.Context, s *snapshot.Snapshot) (bool, error) {
	v := j.vault
	before := v.Index.Packs()
	if err := v.Reload(ctx); err != nil {
		return false, err
	}
	for _, a := range v.Archives(archive.Snapshots) {
		if a.Name == s.Archive.Name {
			s.Archive = a
		}
	}
	if s.Archive.Stage == archive.Unreachable { // the zero stage, so also if it is not listed
		return false, nil
	}
	for i, after := range v.Index.Packs()[:len(before)] {
		if before[i].Health() == index.Sound && after.Health() != index.Sound {
			health, err := snapshot.NewSurveyor(v).Health(ctx, s)
			return health == index.Sound, err
		}
	}
	return true, nil
}

func withoutPath(err error) error {
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		return e.Err
	}
	return err
}

func (j *job) report(path string, err error) {
	err = withoutPath(err)
	if isVanished(err) {
		err = errVanished
	}
	if j.Problem != nil {
		j.reportMu.Lock()
		defer j.reportMu.Unlock()
		j.Problem(path, err)
	}
}

var errVanished = errors.New("it vanished before it could be read")

// IsPassing reports whether a problem comes only from a file that was being worked on.
func IsPassing(problem error) bool {
	return errors.Is(problem, errVanished) || errors.Is(problem, errChanging)
}
