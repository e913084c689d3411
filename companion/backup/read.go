package backup

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"sync"
	"time"

	"github.com/porch-backup/porch/companion/chunk"
	"github.com/porch-backup/porch/companion/delta"
	"github.com/porch-backup/porch/companion/fsys"
	"github.com/porch-backup/porch/companion/pack"
	"github.com/porch-backup/porch/companion/tree"
	"github.com/porch-backup/porch/internal/archive"
)

const (
	smallFile = 64 << 10  // up to here a file is one blob, and is never patched
	minHole   = 256 << 10 // shorter holes are read as zeros

	// A file that changes while it is read is read again, and a huge one less often.
	attempts     = 3
	hugeAttempts = 2
	hugeFile     = 1 << 30
)

var errChanging = errors.New("it kept changing while it was read; the snapshot has it as it was read")

// workspace is the memory for one chunk on its way to the writer.
type workspace struct {
	buffer []byte
	pieces []chunk.Piece
}

// reader reads one file at a time. It cuts large files itself, and hands their
// chunks to other goroutines, so that even a single file keeps every core busy.
type reader struct {
	*pass
	cutter chunk.Cutter
	small  []byte
}

// unreadable is a fault of one file, which does not end the backup.
type unreadable struct{ error }

func (r *reader) read(ctx context.Context, it *item) error {
	for attempt := 1; ; attempt++ {
		steady, err := r.readAttempt(ctx, it)
		if fault, ok := errors.AsType[unreadable](err); ok {
			r.giveUp(it, fault.error)
			return nil
		}
		attemptsAllowed := attempts
		if it.info.Length >= hugeFile {
			attemptsAllowed = hugeAttempts
		}
		switch {
		case err != nil:
			return err
		case steady:
			r.journal.add(it.path, &it.info.Entry)
			return nil
		case attempt >= attemptsAllowed:
			it.info.Flags |= tree.Unsettled
			r.problem(it.path, errChanging)
			return nil
		}
		r.Progress.BytesDone.Add(-it.info.Size())
	}
}

// giveUp reports a file that cannot be read, and carries its last version forward.
func (r *reader) giveUp(it *item, cause error) {
	if isVanished(cause) || !canCarry(r.vault, it.previous) {
		it.failed = true
		r.problem(it.path, cause)
		return
	}
	it.info.Entry = it.markedStale()
	r.problem(it.path, repeated(cause, &it.info.Entry))
}

func (r *reader) readAttempt(ctx context.Context, it *item) (steady bool, err error) {
	f, info, err := it.dir.Open(it.name)
	if err != nil {
		return false, unreadable{err}
	}
	defer f.Close()
	info.Name = it.info.Name
	if !settle(info.Changed) {
		info.Flags |= tree.Unsettled
	}
	if r.opened != nil {
		r.opened(it.path)
	}
	if info.Attributes, err = fsys.FileAttributes(f); err != nil {
		r.problem(it.path, fmt.Errorf("reading its extended attributes: %w", err))
		info.Flags |= tree.Unsettled
	}
	if info.Length > smallFile {
		info.Content, err = r.readLarge(ctx, f, it, &info)
	} else {
		info.Content, err = r.readSmall(f, info.Length)
	}
	if err != nil {
		return false, err
	}
	it.info = info
	after, err := fsys.StatFile(f)
	return err == nil && info.Same(&after) && info.Size() == info.Length, nil
}

// settle reports whether any later change to a file will show in its times. A
// file system stamps with a coarse clock, so two changes within one tick look
// like one. A short tick is waited out.
func settle(changed tree.Time) bool {
	const fineTick, coarseTick = 20 * time.Millisecond, 2 * time.Second
	age := time.Since(changed.Time())
	if changed.Nanos == 0 {
		return age.Abs() > coarseTick
	}
	if age.Abs() < fineTick {
		time.Sleep(fineTick - age)
	}
	return true
}

func (r *reader) readSmall(f *os.File, length int64) ([]pack.Blob, error) {
	n, err := io.ReadFull(f, r.small[:length])
	if err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF) {
		return nil, unreadable{err}
	}
	if n == 0 {
		return nil, nil
	}
	r.Progress.read(n)
	b := r.vault.Name(archive.Data, r.small[:n])
	return []pack.Blob{b}, r.writer.Save(archive.Data, b, r.small[:n])
}

// largeFile collects the chunks of a file as other goroutines finish them.
type largeFile struct {
	store   *delta.File
	storing sync.WaitGroup

	mu      sync.Mutex
	content []pack.Blob
	err     error
}

func (l *largeFile) add(b pack.Blob) int {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.content = append(l.content, b)
	return len(l.content) - 1
}

func (r *reader) readLarge(ctx context.Context, f *os.File, it *item, info *fsys.Info) ([]pack.Blob, error) {
	var previous []pack.Blob
	if it.previous != nil {
		previous = it.previous.Content
	}
	l := &largeFile{store: r.encoder.File(info.Length, previous, r.isHot(it.path))}
	var err error
	for offset := int64(0); offset < info.Length && err == nil; {
		start, end := offset, info.Length
		if info.Is(tree.Sparse) {
			start, end = nextData(f, offset, info.Length)
		}
		r.Progress.BytesDone.Add(start - offset)
		for ; offset < start; offset += tree.MaxHole {
			l.add(pack.Blob{Size: uint32(min(start-offset, tree.MaxHole))})
		}
		err = r.cut(ctx, l, io.NewSectionReader(f, start, end-start), start)
		offset = end
	}
	l.storing.Wait()
	if l.err != nil {
		err = l.err
	}
	return l.content, err
}

// nextData is fsys.NextData without the short holes.
func nextData(f *os.File, offset, length int64) (start, end int64) {
	start, end = fsys.NextData(f, offset, length)
	for end < length {
		next, nextEnd := fsys.NextData(f, end, length)
		if next-end >= minHole {
			break
		}
		end = nextEnd
	}
	return start, end
}

func (r *reader) cut(ctx context.Context, l *largeFile, from io.Reader, offset int64) error {
	r.cutter.Reset(from)
	for {
		var w *workspace
		select {
		case w = <-r.workspaces:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
		if w.buffer == nil {
			w.buffer = make([]byte, r.cutter.BufferSize())
		}
		content, pieces, err := r.cutter.Next(w.buffer, w.pieces[:0])
		if err != nil {
			r.workspaces <- w
			if errors.Is(err, io.EOF) {
				return nil
			}
			return unreadable{err}
		}
		position := l.add(pack.Blob{})
		at := offset
		offset += int64(len(content))
		w.pieces = pieces
		l.storing.Go(func() {
			b, err := l.store.Store(at, content, pieces)
			r.Progress.read(len(content))
			r.workspaces <- w
			l.mu.Lock()
			defer l.mu.Unlock()
			l.content[position] = b
			if err != nil {
				l.err = err
				r.fail(err)
			}
		})
	}
}
