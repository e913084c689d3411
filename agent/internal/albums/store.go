package albums

import (
	"encoding/hex"
	"errors"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/porch-backup/porch/internal/album"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/atomicfile"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/routersha"
	"github.com/porch-backup/porch/internal/units"
	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/internal/wire"
)

const (
	grantVersion = 1
	grantSuffix  = ".grant"
	listSuffix   = ".list"

	// What one home's grants and lists may cost another's gateway.
	maxOwnerBytes  = 16 << 20
	maxOwnerGrants = 512
)

var (
	errNoGrant   = wire.NotFound.Errorf("this home has no albums for that link")
	errNoList    = wire.NotFound.Errorf("this home does not have the album's list of archives")
	errStoreFull = wire.Full.Errorf("one home may have %d links, and %s of grants and lists; unshare some albums", maxOwnerGrants, units.Size(maxOwnerBytes))
)

// store keeps the newest grant for each link, and the lists that those name, in a folder
// for each owner. Other homes have all of it too, so a damaged file is simply dropped.
type store struct {
	dir     string
	changed wake.Signal

	mu     sync.Mutex // held while the disk works
	owners map[identity.Key]*ownerGrants
}

type ownerGrants struct {
	versions map[identity.Key]album.Version // by audience
	// edition rises with each grant and list that is added.
	edition uint64
}

// storedGrant is a grant whose signatures have been checked.
type storedGrant struct {
	album.Grant
	signed album.Signed
}

func openStore(dir string) (*store, error) {
	st := &store{dir: dir, owners: map[identity.Key]*ownerGrants{}}
	folders, err := os.ReadDir(dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	for _, folder := range folders {
		var owner, audience identity.Key
		if identity.DecodeHex(owner[:], folder.Name()) != nil {
			continue
		}
		files, _ := os.ReadDir(st.folder(owner)) // what cannot be read is sent again
		for _, file := range files {
			name, isGrant := strings.CutSuffix(file.Name(), grantSuffix)
			if !isGrant || identity.DecodeHex(audience[:], name) != nil {
				continue
			}
			if g, err := st.load(owner, audience); err == nil {
				st.noteLocked(g.Grant)
			}
		}
	}
	return st, nil
}

func (st *store) folder(owner identity.Key) string {
	return filepath.Join(st.dir, hex.EncodeToString(owner[:]))
}

func (st *store) grantPath(owner, audience identity.Key) string {
	return filepath.Join(st.folder(owner), hex.EncodeToString(audience[:])+grantSuffix)
}

func (st *store) listPath(owner identity.Key, hash archive.Hash) string {
	return filepath.Join(st.folder(owner), hash.String()+listSuffix)
}

func (st *store) load(owner, audience identity.Key) (g storedGrant, err error) {
	if g.signed, err = wire.Load[album.Signed](st.grantPath(owner, audience), grantVersion); err == nil {
		g.Grant, err = wire.Decode[album.Grant](g.signed.Body)
	}
	return g, err
}

func (st *store) noteLocked(g album.Grant) {
	o := st.owners[g.Owner.Home]
	if o == nil {
		o = &ownerGrants{versions: map[identity.Key]album.Version{}}
		st.owners[g.Owner.Home] = o
	}
	o.versions[g.Audience.Key] = g.Version()
	o.edition++
}

// editions returns a number for each owner, which changes with what is stored for it.
func (st *store) editions() map[identity.Key]uint64 {
	st.mu.Lock()
	defer st.mu.Unlock()
	editions := make(map[identity.Key]uint64, len(st.owners))
	for owner, o := range st.owners {
		editions[owner] = o.edition
	}
	return editions
}

// versions returns those of an owner's grants, by audience.
func (st *store) versions(owner identity.Key) map[identity.Key]album.Version {
	st.mu.Lock()
	defer st.mu.Unlock()
	if o := st.owners[owner]; o != nil {
		return maps.Clone(o.versions)
	}
	return nil
}

func (st *store) version(owner, audience identity.Key) album.Version {
	st.mu.Lock()
	defer st.mu.Unlock()
	return st.versionLocked(owner, audience)
}

func (st *store) versionLocked(owner, audience identity.Key) album.Version {
	if o := st.owners[owner]; o != nil {
		return o.versions[audience]
	}
	return album.Version{}
}

func (st *store) grant(owner, audience identity.Key) (storedGrant, error) {
	st.mu.Lock()
	defer st.mu.Unlock()
	version := st.versionLocked(owner, audience)
	if version == (album.Version{}) {
		return storedGrant{}, errNoGrant
	}
	g, err := st.load(owner, audience)
	outdated := err == nil && version.After(g.Version())
	if outdated || errors.Is(err, wire.ErrDamaged) || errors.Is(err, fs.ErrNotExist) {
		_ = os.Remove(st.grantPath(owner, audience)) // or else it is replaced
		delete(st.owners[owner].versions, audience)
		return storedGrant{}, errNoGrant
	}
	return g, err
}

// put stores a grant durably, unless the one that is there is as new.
func (st *store) put(g storedGrant) error {
	st.mu.Lock()
	defer st.mu.Unlock()
	owner := g.Owner.Home
	before := st.versionLocked(owner, g.Audience.Key)
	if !g.Version().After(before) {
		return nil
	}
	if err := atomicfile.MkdirAll(st.folder(owner)); err != nil {
		return err
	}
	path := st.grantPath(owner, g.Audience.Key)
	isNew := before == album.Version{}
	err := st.checkRoomLocked(owner, path, int64(len(wire.Encode(g.signed))+wire.FrameOverhead), isNew)
	if err == nil {
		err = wire.Save(path, grantVersion, g.signed)
	}
	if err != nil && !isNew {
		// The old grant may list an album that is now withdrawn, so it must not be served either.
		st.noteLocked(g.Grant)
		_ = os.Remove(path)
	}
	if err != nil {
		return err
	}
	st.noteLocked(g.Grant)
	if !isNew {
		st.dropUnusedListsLocked(owner)
	}
	st.changed.Fire()
	return nil
}

// checkRoomLocked says whether a file of an owner's may be written. One that does not grow always may.
func (st *store) checkRoomLocked(owner identity.Key, path string, size int64, newGrant bool) error {
	onDisk := func(size int64) int64 { return (size + 4095) &^ 4095 }
	files, err := os.ReadDir(st.folder(owner))
	if err != nil {
		return err
	}
	var used, replaced int64
	for _, file := range files {
		info, err := file.Info()
		if err != nil {
			return err
		}
		used += onDisk(info.Size())
		if file.Name() == filepath.Base(path) {
			replaced = onDisk(info.Size())
		}
	}
	growth := onDisk(size) - replaced
	tooLarge := growth > 0 && used+growth > maxOwnerBytes
	o := st.owners[owner]
	tooMany := newGrant && o != nil && len(o.versions) >= maxOwnerGrants
	if tooLarge || tooMany {
		return errStoreFull
	}
	return nil
}

// listsLocked returns the hashes of the lists that an owner's grants name.
func (st *store) listsLocked(owner identity.Key) map[archive.Hash]bool {
	named := map[archive.Hash]bool{}
	if o := st.owners[owner]; o != nil {
		for audience := range o.versions {
			g, _ := st.load(owner, audience) // one that is damaged names none
			for _, a := range g.Audience.Albums {
				named[a.List] = true
			}
		}
	}
	return named
}

func (st *store) dropUnusedListsLocked(owner identity.Key) {
	named := st.listsLocked(owner)
	files, _ := os.ReadDir(st.folder(owner)) // or else they go with the next grant
	for _, file := range files {
		name, isList := strings.CutSuffix(file.Name(), listSuffix)
		if hash, err := archive.ParseHash(name); isList && err == nil && !named[hash] {
			_ = os.Remove(st.listPath(owner, hash))
		}
	}
}

// forget deletes all that is stored for an owner.
func (st *store) forget(owner identity.Key) error {
	st.mu.Lock()
	defer st.mu.Unlock()
	delete(st.owners, owner)
	return os.RemoveAll(st.folder(owner))
}

// commitList takes a file whose content has been checked against the hash.
func (st *store) commitList(owner identity.Key, hash archive.Hash, f *os.File, size int64) error {
	if _, err := album.OpenList(f, size); err != nil {
		return wire.Invalid.Errorf("%v", err)
	}
	st.mu.Lock()
	defer st.mu.Unlock()
	if !st.listsLocked(owner)[hash] {
		return wire.Conflict.Errorf("no grant here names that list")
	}
	if err := st.checkRoomLocked(owner, st.listPath(owner, hash), size, false); err != nil {
		return err
	}
	if err := atomicfile.Commit(f, st.listPath(owner, hash)); err != nil {
		return err
	}
	st.owners[owner].edition++
	st.changed.Fire()
	return nil
}

// listFile is an open list.
type listFile struct {
	album.List
	*os.File
	size int64
}

func (st *store) openList(owner identity.Key, hash archive.Hash) (listFile, error) {
	f, size, err := openSized(st.listPath(owner, hash))
	if errors.Is(err, fs.ErrNotExist) {
		return listFile{}, errNoList
	} else if err != nil {
		return listFile{}, err
	}
	list, err := album.OpenList(f, size)
	if err != nil {
		return listFile{}, errors.Join(err, f.Close())
	}
	return listFile{list, f, size}, nil
}

// find returns an archive's entry in a list, and its position.
func (st *store) find(owner identity.Key, list, hash archive.Hash) (album.Entry, int, error) {
	l, err := st.openList(owner, list)
	if err != nil {
		return album.Entry{}, 0, err
	}
	defer l.Close()
	e, position, err := l.Find(hash)
	if err == nil && position < 0 {
		err = errNotInAlbum
	}
	return e, position, err
}

// hasList reads a whole list, and drops it if it has rotted.
func (st *store) hasList(owner identity.Key, hash archive.Hash) bool {
	f, size, err := openSized(st.listPath(owner, hash))
	if err != nil {
		return false
	}
	intact := hasHash(io.NewSectionReader(f, 0, size), hash)
	_ = f.Close()
	if !intact {
		_ = os.Remove(f.Name()) // or else it is replaced
	}
	return intact
}

// lacking returns the hashes of a grant's lists that are not here.
func (st *store) lacking(g album.Grant) (hashes []archive.Hash) {
	for _, a := range g.Audience.Albums {
		if !slices.Contains(hashes, a.List) && !st.hasList(g.Owner.Home, a.List) {
			hashes = append(hashes, a.List)
		}
	}
	return hashes
}

func openSized(path string) (*os.File, int64, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, 0, err
	}
	info, err := f.Stat()
	if err != nil {
		return nil, 0, errors.Join(err, f.Close())
	}
	return f, info.Size(), nil
}

func hasHash(content io.Reader, hash archive.Hash) bool {
	sum := routersha.New()
	_, err := io.Copy(sum, content)
	return err == nil && archive.Hash(sum.Sum(nil)) == hash
}
