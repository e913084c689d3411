package phones

import (
	"cmp"
	"context"
	"strconv"
	"time"

	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/phonebox"
	"github.com/porch-backup/porch/internal/units"
	"github.com/porch-backup/porch/internal/webdav"
	"github.com/porch-backup/porch/internal/wire"
)

// How many uploads may be under way, for one phone and for all. One app sends six at once.
const (
	maxUploadsEach = 8
	maxUploads     = 16
)

// store is the webdav.Store of one request.
type store struct {
	box   *box
	state *state
	// partial is set if the catalogue was incomplete just before the state was found up to date.
	partial bool
	// wholePacks remembers, for the length of a listing, packs that have all their files.
	wholePacks map[phonebox.PackID]bool
}

// maxWholePacks bounds that memory.
const maxWholePacks = 4096

var (
	errAbsent = wire.NotFound.Errorf("there is no such file or folder")
	errDoubt  = wire.Unavailable.Errorf("homes that do not answer may hold more of this phone's files; the gateway's status page names them")
	errParent = wire.Conflict.Errorf("the folder that it would go into does not exist")
)

// absent returns why, a refusal that says that something does not exist, if that is certain.
func (s *store) absent(why error) error {
	if s.partial || s.box.isCutOff() {
		return errDoubt
	}
	return cmp.Or(s.box.check(s.state), why)
}

// isCutOff reports whether archives are out of reach while too few homes answer to tell. The
// fault may then be this home's own line, and the files are not to be called lost.
func (b *box) isCutOff() bool {
	if b.fingerprint().unreachable == 0 {
		return false
	}
	outlook := b.vaults.Outlook()
	return outlook.Circle != "" && outlook.HomesOnline < max(outlook.K, 1)
}

// lacksArchives reports whether holders that have yet to answer are likely to add to the box. A
// mere chance of that does not hold listings back, since it can last for weeks after a fire.
func (s *store) lacksArchives() (lacks bool, err error) {
	b := s.box
	if !s.partial {
		return b.isCutOff(), nil
	}
	lacks = s.state.gap || b.fingerprint().unreachable > 0
	err = b.vaults.Buffer.EachArchiveIn(buffer.Fragments, func(a buffer.Archive) error {
		if a.Label.Vault == b.vault {
			lacks = true
			return buffer.ErrStop
		}
		return nil
	})
	return lacks, err
}

// has reports whether all of a file's content is still there. If some is lost or was freed, the
// phone must not see the file, so that it sends it again.
func (s *store) has(f phonebox.File) (bool, error) {
	for id, part := range f.Parts {
		if has, err := s.hasPart(id, part); !has {
			return false, err
		}
	}
	return true, nil
}

func (s *store) hasPart(id phonebox.PackID, part phonebox.Range) (bool, error) {
	if _, open := s.box.openPacks.Load(id); open || s.wholePacks[id] {
		return true, nil
	}
	packs, err := s.state.index.packs(id)
	if err != nil {
		return false, err
	}
	for _, p := range packs {
		if !p.Intact(part) {
			continue
		}
		a, found, err := s.box.vaults.Buffer.Archive(s.box.idOf(p.Name()))
		if err != nil {
			return false, err
		} else if !found || !readable(a) {
			continue
		}
		whole := len(packs) == 1 && p.Intact(phonebox.Range{End: p.Size})
		if whole && s.wholePacks != nil && len(s.wholePacks) < maxWholePacks {
			s.wholePacks[id] = true
		}
		return true, nil
	}
	return false, nil
}

// find returns the entry that the phone sees at a path, or nil.
func (s *store) find(path []string) (*phonebox.Entry, error) {
	e, found, err := s.state.index.find(path)
	if found {
		found, err = s.has(e.File)
	}
	if !found {
		return nil, err
	}
	return &e, nil
}

// mustFind is find for what has to exist.
func (s *store) mustFind(path []string) (phonebox.Entry, error) {
	e, err := s.find(path)
	if err != nil {
		return phonebox.Entry{}, err
	} else if e == nil {
		return phonebox.Entry{}, s.absent(errAbsent)
	}
	return *e, nil
}

// findTarget is find for a path that is to be made, and so needs its folder.
func (s *store) findTarget(path []string) (*phonebox.Entry, error) {
	if len(path) > 0 {
		parent, err := s.find(path[:len(path)-1])
		if err != nil {
			return nil, err
		} else if parent == nil || !parent.IsFolder() {
			return nil, s.absent(errParent)
		}
	}
	return s.find(path)
}

func infoOf(path []string, e phonebox.Entry) webdav.Info {
	info := webdav.Info{Folder: e.IsFolder(), Size: e.File.Size, Modified: e.File.Modified}
	if len(path) > 0 {
		info.Name = path[len(path)-1]
	}
	if !info.Folder {
		info.ETag = strconv.FormatUint(uint64(e.File.First), 16) + "-" + strconv.FormatInt(e.File.Start, 16)
	}
	return info
}

func (s *store) Stat(path []string) (webdav.Info, error) {
	e, err := s.mustFind(path)
	return infoOf(path, e), err
}

func (s *store) List(path []string, visit func(webdav.Info) error) error {
	if lacks, err := s.lacksArchives(); err != nil || lacks {
		return cmp.Or(err, errDoubt)
	}
	folder, err := s.mustFind(path)
	if err != nil {
		return err
	}
	s.wholePacks = map[phonebox.PackID]bool{}
	err = s.state.index.list(folder.Folder, func(name string, e phonebox.Entry) error {
		if has, err := s.has(e.File); !has {
			return err
		}
		return visit(infoOf([]string{name}, e))
	})
	return cmp.Or(err, s.box.check(s.state)) // the index may have been emptied meanwhile
}

// change is box.change for a request of the phone, whose credential may have ended since it began.
func (s *store) change(ctx context.Context, decide func() (phonebox.Record, error)) error {
	b := s.box
	// A record needs little, but without this a phone could add them to a full buffer for ever.
	b.gate.RLock()
	b.mu.Lock()
	startsJournal := b.journal == nil || b.journal.full()
	b.mu.Unlock()
	b.gate.RUnlock()
	if startsJournal {
		room, err := b.vaults.Reserve(ctx, b.vault, 1)
		if err != nil {
			return err
		}
		defer room.Release()
	}
	return b.change(s.state, func() error {
		r, err := decide()
		if err = cmp.Or(s.checkCredential(), err); err != nil {
			return err
		}
		return b.recordLocked(s.state, r)
	})
}

func (s *store) checkCredential() error {
	now := s.box.state.Load().config
	if now == nil || now.Credential == nil || *now.Credential != *s.state.config.Credential {
		return errStranger
	}
	return nil
}

func (s *store) MakeFolder(ctx context.Context, path []string) error {
	check := func() error {
		existing, err := s.findTarget(path)
		if existing != nil {
			return webdav.NotAllowed.Errorf("that name is taken")
		}
		return err
	}
	// Apps ask for each folder before each upload, which should wait for no other's sync.
	if err := check(); err != nil {
		return err
	}
	return s.change(ctx, func() (phonebox.Record, error) {
		return phonebox.Record{Folder: &phonebox.Folder{Path: phonebox.PathOf(path), Modified: time.Now().Unix()}}, check()
	})
}

func (s *store) Delete(ctx context.Context, path []string) error {
	return s.change(ctx, func() (phonebox.Record, error) {
		_, err := s.mustFind(path)
		return phonebox.Record{Hide: phonebox.PathOf(path)}, err
	})
}

func (s *store) Move(ctx context.Context, from, to []string, overwrite bool) (replaced bool, err error) {
	err = s.change(ctx, func() (phonebox.Record, error) {
		if _, err := s.mustFind(from); err != nil {
			return phonebox.Record{}, err
		}
		existing, err := s.findTarget(to)
		replaced = existing != nil
		if replaced && !overwrite {
			err = webdav.PreconditionFailed.Errorf("that name is taken")
		}
		return phonebox.Record{Move: &phonebox.Move{From: phonebox.PathOf(from), To: phonebox.PathOf(to)}}, err
	})
	return replaced, err
}

func (s *store) Put(ctx context.Context, path []string, in webdav.Upload) (stored webdav.Info, replaced bool, err error) {
	allow := func() error {
		existing, err := s.findTarget(path)
		replaced = existing != nil
		switch {
		case err != nil:
			return err
		case existing == nil:
			return cmp.Or(s.checkCredential(), in.Allow(nil))
		case existing.IsFolder():
			return webdav.NotAllowed.Errorf("a folder has that name")
		}
		return cmp.Or(s.checkCredential(), in.Allow(new(infoOf(path, *existing))))
	}
	if err := cmp.Or(allow(), s.box.checkFits(in.Size)); err != nil {
		return stored, false, err
	}
	for _, turns := range []chan struct{}{s.box.uploads, s.box.allUploads} {
		if !awaitTurn(ctx, turns) {
			return stored, false, errManyUploads
		}
		defer func() { <-turns }()
	}
	u := &upload{ctx: ctx, box: s.box, state: s.state, expected: -1}
	defer u.finish()
	if in.Size >= 0 {
		u.expected = phonebox.SealedSize(in.Size)
	}
	if err := u.reserve(1, 0); err != nil {
		return stored, false, err
	}
	size, err := phonebox.Encrypt(u, in.Content, s.state.config.Public)
	if err != nil {
		return stored, false, err
	}
	put := phonebox.Put{Path: phonebox.PathOf(path), File: u.file, Arrived: time.Now().Unix()}
	put.File.Size = size
	put.File.Modified = *cmp.Or(in.Modified, &put.Arrived)
	err = u.commit(put, allow)
	return infoOf(path, phonebox.Entry{File: put.File}), replaced, err
}

var errManyUploads = wire.Unavailable.Errorf("a phone may send %d files at once, and all phones together %d", maxUploadsEach, maxUploads)

// turnPatience lets an app that sends more files at once than the limit just queue.
const turnPatience = 10 * time.Second

func awaitTurn(ctx context.Context, turns chan<- struct{}) bool {
	ctx, cancel := context.WithTimeout(ctx, turnPatience)
	defer cancel()
	select {
	case turns <- struct{}{}:
		return true
	case <-ctx.Done():
		return false
	}
}

// outrunMemory is how long large files wait for room after one has outrun the line.
const outrunMemory = 10 * time.Minute

// checkFits refuses a file before its first byte, if it would be refused half way.
func (b *box) checkFits(size int64) error {
	if size <= roomStep {
		return nil
	}
	outlook := b.vaults.Outlook()
	outran := b.outranLine.Load()
	lineIsSlow := outran != nil && time.Since(*outran) < outrunMemory
	mayMakeRoom := !outlook.RoomIsFixed && !lineIsSlow
	if mayMakeRoom || phonebox.SealedSize(size) <= outlook.RoomBytes {
		return nil
	}
	b.flushAll()
	return wire.Unavailable.Errorf("the gateway's buffer has room for %s, which is too little for a file of %s; %s", units.Size(outlook.RoomBytes), units.Size(size),
		cmp.Or(outlook.Waiting, "it makes room as it sends to the other homes, and a larger buffer_size gives it more"))
}
