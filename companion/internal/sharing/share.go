package sharing

import (
	"bytes"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/porch-backup/porch/companion/chunk"
	"github.com/porch-backup/porch/companion/internal/partfile"
	"github.com/porch-backup/porch/internal/album"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
)

// Progress is counted while a share or a fetch runs.
type Progress struct{ BytesDone, BytesTotal atomic.Int64 }

// ShareJob says what to share, and with whom.
type ShareJob struct {
	Path, Title, Audience string
	// LeftOut hears of each thing that an album cannot hold.
	LeftOut  func(path, why string)
	Progress Progress
}

// Shared is the outcome of a share.
type Shared struct {
	Link     string `json:"link"`
	Title    string `json:"title"`
	Audience string `json:"audience"`
	// NewAudience is set if nobody has the link yet.
	NewAudience bool  `json:"new_audience"`
	Files       int64 `json:"files"`
	Bytes       int64 `json:"bytes"`
	SentBytes   int64 `json:"sent_bytes"`
	// Dropped counts the files of the audience's last version that this one lacks.
	Dropped int `json:"dropped_files"`
	// Unchanged names the links that keep another version under this title.
	Unchanged []string `json:"unchanged_for,omitempty"`
}

// Share publishes a folder or a file as an album, or as the next version of the one with that title.
func (c *Client) Share(ctx context.Context, job *ShareJob) (Shared, error) {
	title, audience := strings.TrimSpace(job.Title), strings.TrimSpace(job.Audience)
	if err := errors.Join(checkName("title", title), checkName("audience's name", audience)); err != nil {
		return Shared{}, err
	}
	found, err := c.scan(ctx, job)
	if err != nil {
		return Shared{}, err
	}
	release, err := c.cfg.Lock(ctx)
	if err != nil {
		return Shared{}, err
	}
	defer release()
	st, err := c.load(ctx)
	if err != nil {
		return Shared{}, err
	}
	p, err := c.newPacker(ctx, c.idOf(title))
	if err != nil {
		return Shared{}, err
	}
	last, earlier, err := c.lastVersion(ctx, st, p.id, audience)
	if err != nil {
		return Shared{}, err
	}
	p.learn(earlier)
	table, err := p.storeFiles(ctx, found, &job.Progress)
	if err != nil {
		return Shared{}, err
	}
	next := last
	if earlier == nil || !bytes.Equal(table.encode(), earlier.encode()) {
		if next, err = p.storeContents(ctx, table); err != nil {
			return Shared{}, err
		}
		next.card.Revision = st.Serial + 1
	}
	next.card.Title = title
	shared := Shared{Title: title, Files: next.card.Files, Bytes: next.card.Bytes, SentBytes: p.sent}
	err = c.update(ctx, func(st *state) error {
		note := st.audienceNamed(audience)
		if shared.NewAudience = note == nil; note == nil {
			note = c.addAudience(st, audience)
		}
		shared.Audience = note.Name
		shared.Link = c.linkOf(*note).String()
		// What the sender has taken out goes at once, so no earlier version may stand in.
		dropped := countDropped(earlier, table)
		standIns := maxStandIns
		if dropped > 0 {
			standIns = 0
		} else if p.wasOffsite {
			standIns = 1
		}
		if replaced := c.grant(st, *note, next, standIns); replaced {
			shared.Dropped = dropped
		}
		shared.Unchanged = st.withOtherVersion(next)
		return nil
	})
	if err == nil {
		_ = os.RemoveAll(p.journal) // what is left in it is passed over
	}
	return shared, err
}

const maxStandIns = 3

// withOtherVersion describes the links whose version of an album is not this one.
func (st *state) withOtherVersion(v version) (links []string) {
	for _, audience := range st.Audiences {
		versions := audience.Versions(v.ID)
		i := slices.IndexFunc(st.notes.Audiences, func(note audienceNote) bool { return note.Series == audience.Series })
		if i < 0 || len(versions) == 0 || versions[0].List == v.List {
			continue
		}
		name := st.notes.Audiences[i].Name
		if audience.Renewed {
			name = "the earlier link for " + name
		}
		if !slices.Contains(links, name) {
			links = append(links, name)
		}
	}
	return links
}

// grant gives a version to an audience's present link, and reports whether it replaces another.
func (c *Client) grant(st *state, note audienceNote, v version, standIns int) (replaced bool) {
	l := c.linkOf(note)
	if st.granted(l) == nil {
		st.Audiences = append(st.Audiences, album.Audience{Key: l.signer().Key(), Series: note.Series})
	}
	audience := st.granted(l)
	i := slices.IndexFunc(audience.Albums, func(a album.Album) bool { return a.ID == v.ID })
	if i < 0 {
		audience.Albums = append(audience.Albums, v.card.sealFor(l, v.Album))
		return false
	}
	old, _ := openCard(l, audience.Albums[i]) // one that does not open differs
	if audience.Albums[i].List == v.List && old.Title == v.card.Title {
		return false
	}
	earlier := slices.DeleteFunc(audience.Versions(v.ID), func(a album.Album) bool { return a.List == v.List })
	// The oldest is the likeliest to be offsite.
	if standIns == maxStandIns && len(earlier) > standIns {
		earlier = earlier[len(earlier)-standIns:]
	}
	audience.Albums = slices.DeleteFunc(audience.Albums, func(a album.Album) bool { return a.ID == v.ID })
	audience.Albums = append(append(audience.Albums, v.card.sealFor(l, v.Album)), earlier[:min(len(earlier), standIns)]...)
	return true
}

func countDropped(earlier, table contents) (dropped int) {
	kept := map[archive.Hash]bool{}
	paths := map[string]bool{}
	for _, e := range table {
		kept[e.sum] = true
		paths[e.path] = true
	}
	for _, e := range earlier {
		if !e.isFolder && !kept[e.sum] && !paths[e.path] {
			dropped++
		}
	}
	return dropped
}

// lastVersion returns the version of an album that an audience has or, failing that, the
// newest that any has. Its contents are nil if there is none that can still be read.
func (c *Client) lastVersion(ctx context.Context, st *state, id album.ID, audience string) (last version, table contents, err error) {
	for _, note := range st.notes.Audiences {
		versions, _ := c.versionsOf(c.linkOf(note), st.granted(c.linkOf(note)))
		i := slices.IndexFunc(versions, func(v version) bool { return v.ID == id })
		if i >= 0 && fold(note.Name) == fold(audience) {
			last = versions[i]
			break
		}
		if i >= 0 && versions[i].card.Revision > last.card.Revision {
			last = versions[i]
		}
	}
	if last.ID != id {
		return last, nil, nil
	}
	table, err = c.readContents(ctx, last)
	if wire.Answered(err) || errors.Is(err, errMalformed) {
		return last, nil, nil // it is lost, so everything is sent again
	}
	return last, table, err
}

// foundFile is an entry, and where it is on this computer.
type foundFile struct {
	*entry
	onDisk string
}

// scan lists what is to be shared, parents first and in order of name.
func (c *Client) scan(ctx context.Context, job *ShareJob) (found []foundFile, err error) {
	named, err := filepath.Abs(job.Path)
	if err != nil {
		return nil, err
	}
	root, err := filepath.EvalSymlinks(named)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("there is nothing at %s", named)
	} else if err != nil {
		return nil, err
	}
	top := filepath.Base(named)
	if !isPlainName(top) || strings.ContainsAny(top, `/\`) {
		top = "album" // a whole disk has no name
	}
	isPrivate := c.privateFolders()
	for dir := root; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if info, err := os.Stat(dir); err == nil && isPrivate(info) {
			return nil, fmt.Errorf("%s is Porch's own, and has the keys to this computer's backups; it is never shared", named)
		}
	}
	files := 0
	err = filepath.WalkDir(root, func(path string, d fs.DirEntry, err error) error {
		var info fs.FileInfo
		if err == nil {
			info, err = d.Info()
		}
		if err = errors.Join(err, ctx.Err()); err != nil {
			return fmt.Errorf("nothing was shared: %w", err)
		}
		inside, _ := filepath.Rel(root, path)
		e := &entry{path: filepath.ToSlash(filepath.Join(top, inside)), isFolder: d.IsDir()}
		switch {
		case d.IsDir() && isPrivate(info):
			job.LeftOut(path, "it is Porch's own")
			return fs.SkipDir
		case partfile.Is(d.Name()) && !d.IsDir():
			return nil
		case !d.IsDir() && !info.Mode().IsRegular():
			job.LeftOut(path, "an album has only files and folders")
			return nil
		case !fitsLimits(e.path):
			return fmt.Errorf("nothing was shared: %s is nested too deeply for an album", path)
		case len(found) == maxEntries:
			return fmt.Errorf("an album can have %d files and folders; share %s in parts", maxEntries, named)
		case !d.IsDir():
			files++
			e.modified = info.ModTime().Unix()
			job.Progress.BytesTotal.Add(info.Size())
		}
		found = append(found, foundFile{e, path})
		return nil
	})
	if err == nil && files == 0 {
		err = fmt.Errorf("%s has no files to share; if it is on another disk, see that it is plugged in", named)
	}
	return found, err
}

func (c *Client) privateFolders() func(fs.FileInfo) bool {
	var private []fs.FileInfo
	for _, dir := range c.cfg.Private {
		if info, err := os.Stat(dir); err == nil {
			private = append(private, info)
		}
	}
	return func(info fs.FileInfo) bool {
		return slices.ContainsFunc(private, func(other fs.FileInfo) bool { return os.SameFile(info, other) })
	}
}

// storeFiles stores the chunks and thumbnails that the album lacks, and returns its table of contents.
func (p *packer) storeFiles(ctx context.Context, found []foundFile, progress *Progress) (table contents, err error) {
	cutter := chunk.Cutter{Rules: chunk.NewRules(p.secret, maxChunk)}
	buffer := make([]byte, cutter.BufferSize())
	for _, f := range found {
		table = append(table, f.entry)
		if !f.isFolder {
			if err := p.storeFile(ctx, f, &cutter, buffer, progress); err != nil {
				return nil, err
			}
		}
	}
	if err := p.flush(ctx); err != nil {
		return nil, err
	}
	if err := p.storeThumbnails(ctx, found); err != nil {
		return nil, err
	}
	for _, e := range table {
		p.locate(e.chunks)
		p.locate(e.thumbnail)
	}
	return table, nil
}

func (p *packer) storeFile(ctx context.Context, f foundFile, cutter *chunk.Cutter, buffer []byte, progress *Progress) error {
	file, err := os.Open(f.onDisk)
	if err != nil {
		return fmt.Errorf("nothing was shared: %w", err)
	}
	defer file.Close()
	sum := sha256.New()
	cutter.Reset(file)
	for {
		content, _, err := cutter.Next(buffer, nil)
		if errors.Is(err, io.EOF) {
			f.sum = archive.Hash(sum.Sum(nil))
			return ctx.Err()
		} else if err != nil {
			return fmt.Errorf("nothing was shared: %w", err)
		}
		_, _ = sum.Write(content) // never fails
		stored, err := p.add(ctx, content, p.archiveSize)
		if err != nil {
			return err
		}
		f.chunks = append(f.chunks, stored)
		progress.BytesDone.Add(int64(len(content)))
	}
}

// storeContents stores a table under a new key, and has the gateway list the version's archives.
func (p *packer) storeContents(ctx context.Context, table contents) (version, error) {
	v := version{Album: album.Album{ID: p.id}, card: card{Time: time.Now().Unix()}}
	v.card.Files, v.card.Bytes = table.totals()
	_, _ = rand.Read(v.card.Key[:]) // never fails
	data := table.encode()
	hashes, _ := table.archives()
	if len(data) > maxContents || len(hashes)+maxContentsArchives > album.MaxArchives {
		return v, errTooLarge
	}
	for part := range slices.Chunk(data, p.archiveSize-identity.SealOverhead) {
		hash, err := p.put(ctx, v.card.Key.Seal(part, partContext(len(v.card.Contents))))
		if err != nil {
			return v, err
		}
		v.card.Contents = append(v.card.Contents, hash)
	}
	var body []byte
	for _, hash := range append(hashes, v.card.Contents...) {
		body = append(body, hash[:]...)
	}
	answer, err := p.client.transfer(ctx, http.MethodPost, album.DeviceListPath(p.id), body)
	if err == nil && copy(v.List[:], answer) != len(v.List) {
		err = io.ErrUnexpectedEOF
	}
	return v, err
}

var errTooLarge = errors.New("that is too much for one album; share the folder in parts")
