package sharing

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/porch-backup/porch/companion/fsys"
	"github.com/porch-backup/porch/companion/internal/ownership"
	"github.com/porch-backup/porch/companion/internal/partfile"
	"github.com/porch-backup/porch/internal/album"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/disk"
	"github.com/porch-backup/porch/internal/fault"
	"github.com/porch-backup/porch/internal/oserr"
	"github.com/porch-backup/porch/internal/units"
)

// readAhead is how many archives are asked for before the one that is being written.
const readAhead = 2

// FetchJob says where an album goes.
type FetchJob struct {
	To string
	// Problem hears of each file that was not written.
	Problem  func(path string, err error)
	Progress Progress

	freeSpace func(dir string) (free, total int64, err error) // lets tests stand in for a small disk
}

// Fetched counts what a fetch did.
type Fetched struct {
	Title   string `json:"title"`
	Path    string `json:"path"`
	Files   int64  `json:"files"` // written
	Bytes   int64  `json:"bytes_written"`
	Present int64  `json:"already_there"`
	Failed  int64  `json:"failed"`
	// Earlier is set if the newest version was out of reach, and the one before it was fetched.
	Earlier bool `json:"earlier_version,omitempty"`
}

var errDiffers = errors.New("something different is already there, and was left alone")

// target is a file that is being written.
type target struct {
	*entry
	// name and part are within the folder that the album goes to.
	name, part string
	missing    int // chunks
	begun      bool
	ended      bool
}

// write is one chunk's place in one file.
type write struct {
	piece
	file   *target
	offset int64
}

type fetcher struct {
	*FetchJob
	// root confines every write, whatever names the album has and whatever links are in the way.
	root    *os.Root
	rules   fsys.Rules
	written writtenFiles
	result  Fetched

	targets  []*target
	archives []archive.Hash
	writes   map[archive.Hash][]write
}

// Fetch writes an album into a folder, under the name that its sender's had. It replaces only
// files that an earlier fetch wrote and nobody has changed since, and can be run again to go on.
func (c *Client) Fetch(ctx context.Context, a Album, job *FetchJob) (Fetched, error) {
	v, table, err := c.readableVersion(ctx, a)
	if err != nil {
		return Fetched{}, err
	}
	fetched, err := c.fetchTable(ctx, a, table, job, func(ctx context.Context, hash archive.Hash) ([]byte, error) {
		return c.getArchive(ctx, v, hash)
	})
	fetched.Earlier = v.List != a.version.List
	return fetched, err
}

// readableVersion returns the newest version or, if that has yet to leave a home that is off, the one before.
func (c *Client) readableVersion(ctx context.Context, a Album) (version, contents, error) {
	v := a.version
	table, err := c.readContents(ctx, v)
	if errors.Is(err, album.ErrOutOfReach) && len(v.earlier) > 0 {
		v = v.earlier[0]
		table, err = c.readContents(ctx, v)
	}
	return v, table, err
}

type archiveReader func(context.Context, archive.Hash) ([]byte, error)

func (c *Client) fetchTable(ctx context.Context, a Album, table contents, job *FetchJob, get archiveReader) (Fetched, error) {
	to, err := filepath.Abs(job.To)
	if err == nil {
		err = ownership.MkdirAll(to, 0o777)
	}
	var root *os.Root
	if err == nil {
		root, err = os.OpenRoot(to)
	}
	if err != nil {
		return Fetched{}, fmt.Errorf("cannot fetch into %s: %w", job.To, err)
	}
	defer root.Close()
	f := &fetcher{FetchJob: job, root: root, rules: rulesAt(to), writes: map[archive.Hash][]write{}}
	f.written = openWrittenFiles(filepath.Join(c.cfg.Cache, "fetched-"+shortID([]byte(a.ID), []byte(to))))
	defer f.written.close()
	f.result = Fetched{Title: a.Title, Path: filepath.Join(to, f.topName(table[0].path))}
	if inside, err := filepath.EvalSymlinks(to); err == nil && c.leadsToPrivate(filepath.Join(inside, f.topName(table[0].path))) {
		return f.result, fmt.Errorf("the album would go among Porch's own files, in %s; fetch it to another folder", f.result.Path)
	}
	defer f.removeParts()
	if err := f.plan(ctx, table); err != nil {
		return f.result, err
	}
	err = f.writeAll(ctx, get)
	return f.result, err
}

// leadsToPrivate reports whether a folder is, or has within it, one of Porch's own.
func (c *Client) leadsToPrivate(folder string) bool {
	info, err := os.Stat(folder)
	if err != nil {
		return false
	}
	for _, dir := range c.cfg.Private {
		for ; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
			if other, err := os.Stat(dir); err == nil && os.SameFile(info, other) {
				return true
			}
		}
	}
	return false
}

func rulesAt(folder string) fsys.Rules {
	dir, err := fsys.OpenPath(folder)
	if err != nil {
		return fsys.RulesOf(runtime.GOOS)
	}
	defer dir.Close()
	return dir.Probe()
}

func (f *fetcher) localName(name string) string {
	if !f.rules.Allows(name) || partfile.Is(name) {
		return fsys.SafeName(name)
	}
	return name
}

// topName is never hidden: an album that is fetched to the home folder must not become its ".ssh".
func (f *fetcher) topName(name string) string {
	if strings.HasPrefix(name, ".") {
		name = "_" + name[1:]
	}
	return f.localName(name)
}

// plan makes the folders, and lists the writes for each archive.
func (f *fetcher) plan(ctx context.Context, table contents) error {
	const perEntry = 4096
	needed := int64(0)
	var folders []string
	local := map[string]string{} // the folders that can be written to, by their paths in the album
	for i, e := range table {
		parent, base := splitPath(e.path)
		name := f.topName(base)
		if i > 0 {
			name = filepath.Join(local[parent], f.localName(base))
		}
		_, placed := local[parent]
		info, err := f.root.Lstat(name)
		switch {
		case ctx.Err() != nil:
			return ctx.Err()
		case i > 0 && !placed:
		case e.isFolder && err == nil && !info.IsDir():
			f.fail(name, errDiffers)
		case e.isFolder:
			local[e.path] = name
			folders = append(folders, name)
			needed += perEntry
		case f.isNeeded(name, e):
			f.add(name, e)
			needed += e.size() + perEntry
		}
	}
	if f.freeSpace == nil {
		f.freeSpace = disk.Space
	}
	if free, _, err := f.freeSpace(f.root.Name()); err == nil && needed > free {
		return fmt.Errorf("the album needs %s, and %s has only %s free; nothing was fetched", units.Size(needed), f.To, units.Size(free))
	}
	if err := f.claimTop(table[0], folders); err != nil {
		return err
	}
	for _, name := range folders {
		if err := f.root.Mkdir(name, 0o777); err != nil && !errors.Is(err, fs.ErrExist) {
			return fmt.Errorf("cannot fetch into %s: %w", f.To, err)
		}
		ownership.Inherit(filepath.Join(f.root.Name(), name))
	}
	return nil
}

// claimTop refuses to add to a folder that is in use and that this album did not make. The
// sender names it, and could otherwise put a file into "Documents" or "bin".
func (f *fetcher) claimTop(top *entry, folders []string) error {
	if len(folders) == 0 || f.written.has(top.path, archive.Hash{}) {
		return nil
	}
	inside, _ := fs.ReadDir(f.root.FS(), folders[0]) // there is usually no such folder
	if len(inside) == 0 {
		f.written.add(top.path, archive.Hash{})
		return nil
	}
	isNew := func(name string) bool {
		_, err := f.root.Lstat(name)
		return err != nil
	}
	if len(f.targets) > 0 || slices.ContainsFunc(folders, isNew) {
		return fmt.Errorf("%s is in use, and this album did not make it; nothing was fetched, so choose another folder", f.result.Path)
	}
	return nil
}

// isNeeded counts a file that is there already, or in whose way something is.
func (f *fetcher) isNeeded(name string, e *entry) bool {
	sum, err := f.sumOf(name)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return true
	case err != nil:
		f.fail(name, err)
	case sum == e.sum:
		f.result.Present++
	case f.written.has(e.path, sum):
		return true
	default:
		f.fail(name, errDiffers)
	}
	return false
}

func (f *fetcher) sumOf(name string) (archive.Hash, error) {
	info, err := f.root.Lstat(name)
	if err != nil {
		return archive.Hash{}, err
	}
	if !info.Mode().IsRegular() {
		return archive.Hash{}, errDiffers
	}
	file, err := f.root.Open(name)
	if err != nil {
		return archive.Hash{}, err
	}
	defer file.Close()
	sum := sha256.New()
	_, err = io.Copy(sum, file)
	return archive.Hash(sum.Sum(nil)), err
}

func (f *fetcher) add(name string, e *entry) {
	t := &target{entry: e, name: name, part: filepath.Join(filepath.Dir(name), partfile.Name(filepath.Base(name), nil)), missing: len(e.chunks)}
	f.targets = append(f.targets, t)
	var offset int64
	for _, p := range e.chunks {
		if f.writes[p.archive] == nil {
			f.archives = append(f.archives, p.archive)
		}
		f.writes[p.archive] = append(f.writes[p.archive], write{p, t, offset})
		offset += int64(p.size)
	}
	f.Progress.BytesTotal.Add(offset)
}

func (f *fetcher) fail(name string, err error) {
	if inner, ok := errors.AsType[*fs.PathError](err); ok {
		err = inner.Err
	}
	f.result.Failed++
	f.Problem(filepath.Join(f.root.Name(), name), err)
}

type download struct {
	content []byte
	err     error
}

// writeAll reads each archive once. It goes on past one that cannot be had, if others can.
func (f *fetcher) writeAll(ctx context.Context, get archiveReader) (failure error) {
	for _, t := range f.targets {
		if t.missing == 0 {
			if err := f.writeChunk(write{file: t}, nil); err != nil {
				return err
			}
		}
	}
	ctx, cancel := context.WithCancel(ctx)
	var pending []chan download
	defer func() {
		cancel()
		for _, arrival := range pending {
			<-arrival
		}
	}()
	const mostFailuresInARow = 3
	failures := 0
	for i, hash := range f.archives {
		for next := i + len(pending); next < min(i+1+readAhead, len(f.archives)); next++ {
			arrival := make(chan download, 1)
			pending = append(pending, arrival)
			go func() {
				content, err := get(ctx, f.archives[next])
				arrival <- download{content, err}
			}()
		}
		d := <-pending[0]
		pending = slices.Delete(pending, 0, 1)
		if d.err != nil {
			failure = d.err
			if failures++; failures == mostFailuresInARow || ctx.Err() != nil {
				return failure
			}
			continue
		}
		failures = 0
		for _, w := range f.writes[hash] {
			chunk, err := w.open(d.content)
			if err == nil {
				err = errors.Join(ctx.Err(), f.writeChunk(w, chunk))
			}
			if err != nil {
				return err
			}
		}
	}
	return failure
}

// writeChunk returns an error only for a fault that every other file would have too.
func (f *fetcher) writeChunk(w write, chunk []byte) error {
	t := w.file
	f.Progress.BytesDone.Add(int64(len(chunk)))
	if t.ended {
		return nil
	}
	t.missing--
	err := f.writePart(t, w.offset, chunk)
	if err == nil && t.missing <= 0 {
		err = f.finish(t)
	}
	switch {
	case err == nil:
	case oserr.Unwritable(err):
		return fmt.Errorf("writing %s: %w; when that is put right, the same command goes on from here", t.name, err)
	default:
		t.ended = true
		_ = f.root.Remove(t.part)
		f.fail(t.name, err)
	}
	return nil
}

func (f *fetcher) writePart(t *target, offset int64, chunk []byte) error {
	flags := os.O_WRONLY
	if !t.begun {
		_ = f.root.Remove(t.part) // a fetch that was killed may have left it
		flags |= os.O_CREATE | os.O_EXCL
		t.begun = true
	}
	file, err := f.root.OpenFile(t.part, flags, 0o666)
	if err != nil {
		return err
	}
	_, err = file.WriteAt(chunk, offset)
	if err == nil && t.missing <= 0 {
		err = fault.Sync(file)
	}
	return errors.Join(err, file.Close())
}

// finish gives a whole file its name, unless something else has taken that meanwhile.
func (f *fetcher) finish(t *target) error {
	sum, err := f.sumOf(t.part)
	if err != nil {
		return err
	}
	if sum != t.sum {
		return errMalformed
	}
	there, err := f.sumOf(t.name)
	replaceable := err == nil && f.written.has(t.path, there)
	if !replaceable && !errors.Is(err, fs.ErrNotExist) {
		return errDiffers
	}
	modified := time.Unix(t.modified, 0)
	_ = f.root.Chtimes(t.part, modified, modified) // not every file system holds every time
	f.written.add(t.path, t.sum)
	if err := f.root.Rename(t.part, t.name); err != nil {
		return err
	}
	ownership.Inherit(filepath.Join(f.root.Name(), t.name))
	t.ended = true
	f.result.Files++
	f.result.Bytes += t.size()
	return nil
}

func (f *fetcher) removeParts() {
	for _, t := range f.targets {
		if t.begun && !t.ended {
			_ = f.root.Remove(t.part) // or else the next fetch does
		}
	}
}

// writtenFiles remembers what fetches of one album have put into one folder, as a hash of each
// file's path and content. Without it, a file that the sender has changed is only left alone.
type writtenFiles struct {
	known map[archive.Hash]bool
	file  *os.File // may be nil
}

func openWrittenFiles(path string) writtenFiles {
	w := writtenFiles{known: map[archive.Hash]bool{}}
	data, _ := os.ReadFile(path)
	whole := len(data) / sha256.Size * sha256.Size
	for record := range slices.Chunk(data[:whole], sha256.Size) {
		w.known[archive.Hash(record)] = true
	}
	_ = os.Truncate(path, int64(whole))
	w.file, _ = os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	return w
}

func writtenRecord(path string, sum archive.Hash) archive.Hash {
	return sha256.Sum256(append(sum[:], path...))
}

func (w writtenFiles) has(path string, sum archive.Hash) bool {
	return w.known[writtenRecord(path, sum)]
}

func (w writtenFiles) add(path string, sum archive.Hash) {
	if record := writtenRecord(path, sum); !w.known[record] {
		w.known[record] = true
		_, _ = w.file.Write(record[:]) // a nil file only returns an error
	}
}

func (w writtenFiles) close() { _ = w.file.Close() }
