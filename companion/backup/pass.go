package backup

import (
	"cmp"
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/porch-backup/porch/companion/chunk"
	"github.com/porch-backup/porch/companion/delta"
	"github.com/porch-backup/porch/companion/snapshot"
	"github.com/porch-backup/porch/companion/tree"
	"github.com/porch-backup/porch/companion/vault"
)

// A checkpoint falls due after any of these.
const (
	checkpointTime  = 15 * time.Minute
	checkpointPacks = 64
	checkpointFiles = 100_000 // read; this bounds the journal
)

const (
	lookAhead  = 1024 // steps that the walk may run ahead of the listings
	maxReaders = 4    // more would only make a disk seek
)

// pass is one walk over the sources: a walker feeds readers, which feed the
// vault's writer, while an assembler follows in the walker's order.
type pass struct {
	*job
	fail       context.CancelCauseFunc
	writer     *vault.Writer
	encoder    delta.Encoder
	workspaces chan *workspace
	problems   atomic.Int64
}

func (p *pass) problem(path string, err error) {
	p.problems.Add(1)
	p.report(path, err)
}

func (j *job) runPass(ctx context.Context) (*snapshot.Snapshot, error) {
	p := &pass{job: j, workspaces: make(chan *workspace, vault.Workers()+2)}
	ctx, p.fail = context.WithCancelCause(ctx)
	p.writer = j.vault.NewWriter(ctx)
	p.encoder = delta.Encoder{Vault: j.vault, Writer: p.writer, Cache: j.sketches}
	for range cap(p.workspaces) {
		p.workspaces <- new(workspace)
	}
	var running sync.WaitGroup
	defer func() {
		p.fail(nil)
		running.Wait()
		p.writer.Close()
	}()

	steps := make(chan *item, lookAhead)
	toRead := make(chan *item, lookAhead)
	running.Go(func() { p.walk(ctx, steps, toRead) })
	rules := chunk.NewRules(j.vault.Key, j.vault.MaxBlob())
	for range min(vault.Workers(), maxReaders) {
		r := &reader{pass: p, cutter: chunk.Cutter{Rules: rules}, small: make([]byte, smallFile)}
		running.Go(func() { p.readAll(ctx, r, toRead) })
	}
	running.Go(func() { j.measure(ctx) })
	return p.assemble(ctx, steps)
}

func (p *pass) walk(ctx context.Context, steps, toRead chan<- *item) {
	defer close(steps)
	defer close(toRead)
	w := walker{Options: &p.Options, sources: p.sources, vault: p.vault, problem: p.problem, emit: func(it *item) error {
		if it.step == leaf && it.info.Type == tree.File {
			if it.carried || p.reuse(it) {
				p.Progress.BytesDone.Add(it.info.Length)
			} else {
				it.done = make(chan struct{})
				it.dir.users.Add(1)
				toRead <- it // the readers drain it whatever happens
			}
		}
		select {
		case steps <- it:
			return context.Cause(ctx)
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}}
	if err := w.walk(ctx); err != nil {
		p.fail(err)
	}
	p.findings = w.findings
}

func (p *pass) readAll(ctx context.Context, r *reader, toRead <-chan *item) {
	for it := range toRead {
		if ctx.Err() == nil {
			if err := r.read(ctx, it); err != nil {
				p.fail(err)
			}
		}
		it.dir.release()
		close(it.done)
	}
}

func (p *pass) assemble(ctx context.Context, steps <-chan *item) (*snapshot.Snapshot, error) {
	a := newAssembler(p.vault, p.writer, p.sources)
	timer := time.NewTicker(checkpointTime)
	defer timer.Stop()
	var packsAtCheckpoint, filesSince int
	checkpoint := func() error {
		if _, err := p.save(ctx, a, false); err != nil {
			return err
		}
		p.journal.rotate()
		timer.Reset(checkpointTime)
		packsAtCheckpoint = p.writer.Packs()
		filesSince = 0
		return p.dropSuperseded(ctx)
	}
	for it := range steps {
		for waiting := it.done; waiting != nil; {
			select {
			case <-waiting:
				waiting = nil
			case <-timer.C:
				if err := checkpoint(); err != nil {
					return nil, err
				}
			}
		}
		// After a failure the readers close done without reading, so the item may be incomplete.
		err := context.Cause(ctx)
		if err == nil {
			err = a.take(it)
		}
		p.Progress.FilesDone.Store(a.files)
		if err == nil && it.done != nil {
			filesSince++
			packsSince := p.writer.Packs() - packsAtCheckpoint
			if packsSince >= checkpointPacks || filesSince >= cmp.Or(p.checkpointFiles, checkpointFiles) {
				err = checkpoint()
			}
		}
		if err != nil {
			return nil, err
		}
	}
	if err := context.Cause(ctx); err != nil {
		return nil, err
	}
	return p.save(ctx, a, true)
}

func (p *pass) save(ctx context.Context, a *assembler, finished bool) (s *snapshot.Snapshot, err error) {
	for _, source := range p.sources {
		if err := source.checkStillThere(); err != nil {
			return nil, err
		}
	}
	// The clock takes part so that snapshots not yet listed after a recovery
	// still count as older.
	p.sequence = max(p.sequence+1, uint64(max(p.Time.Unix(), 0)))
	s = &snapshot.Snapshot{
		Sequence: p.sequence, Time: p.Time, Sources: p.named, Checkpoint: !finished,
		Files: a.files, Bytes: a.bytes, Problems: p.problems.Load(),
		StaleFiles: a.staleFiles, Maker: p.Maker, Plan: p.Plan,
	}
	if finished { // the walker has ended, so its findings may be read
		s.CloudOnly = p.findings.cloudOnly
		for _, source := range p.named {
			s.SourceFiles = append(s.SourceFiles, a.sourceFiles[source.Name])
		}
		s.SourceMounts = p.mountPoints()
	}
	if s.Root, err = a.root(ctx, finished); err != nil {
		return nil, err
	}
	if err := p.writer.Flush(); err != nil {
		return nil, err
	}
	if p.repeated = p.standIn(s); p.repeated != nil {
		return s, nil // job.settle saves it if it must
	}
	if err := s.Save(ctx, p.vault); err != nil {
		return nil, err
	}
	p.series = append(p.series, s)
	return s, nil
}

func (j *job) dropSuperseded(ctx context.Context) error {
	listing, err := j.vault.Store.List(ctx)
	if err != nil {
		return err
	}
	return j.vault.Store.Delete(ctx, snapshot.Superseded(j.series, listing)...)
}
