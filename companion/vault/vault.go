package vault

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/porch-backup/porch/companion/index"
	"github.com/porch-backup/porch/companion/internal/lineage"
	"github.com/porch-backup/porch/companion/pack"
	"github.com/porch-backup/porch/internal/archive"
)

// Vault is an open vault. Reading blobs is safe for concurrent use; Refresh,
// LoadIndex and Salvage must run alone.
type Vault struct {
	Store   Store
	Key     pack.Key
	Listing Listing       // as of the last Refresh, in order of arrival
	Index   index.Index   // empty until LoadIndex
	Sent    *atomic.Int64 // counts the bytes that the store acknowledges
	// Lineage, if set, lets snapshot.List tell this computer's snapshots from a clone's.
	Lineage func() lineage.State
	// BeingRestored are the snapshots that snapshot.Retain must keep for unfinished restores.
	BeingRestored []archive.Name

	cache       cache
	data, trees *pack.Hasher
	frames      frameCache
	ranges      rangeState

	indexes   map[archive.Name]error // those tried, and why one could not be read
	unindexed []pack.Record          // tables found outside any index
}

// Open lists a vault. It keeps copies of metadata in cacheDir, unless that is
// empty.
func Open(ctx context.Context, store Store, key pack.Key, cacheDir string) (*Vault, error) {
	v := &Vault{
		Store: store, Key: key, Sent: new(atomic.Int64), cache: cache(cacheDir),
		data: key.Hasher(archive.Data), trees: key.Hasher(archive.Trees), indexes: map[archive.Name]error{},
	}
	if err := v.Refresh(ctx); err != nil {
		return nil, err
	}
	if !v.Listing.Incomplete {
		v.cache.trim(v.Listing.Archives)
	}
	return v, nil
}

// Refresh lists the vault again.
func (v *Vault) Refresh(ctx context.Context) error {
	listing, err := v.Store.List(ctx)
	if err != nil {
		return err
	}
	slices.SortFunc(listing.Archives, func(a, b archive.Info) int { return cmp.Compare(a.Number, b.Number) })
	v.Listing = listing
	v.Index.SetListing(listing.Archives)
	return nil
}

// Archives returns the listed archives of one kind, in order of arrival.
func (v *Vault) Archives(kind archive.Kind) (of []archive.Info) {
	for _, a := range v.Listing.Archives {
		if a.Name.Kind == kind {
			of = append(of, a)
		}
	}
	return of
}

// Name returns the blob that content is, among the blobs of a kind.
func (v *Vault) Name(kind archive.Kind, content []byte) pack.Blob {
	hasher := v.data
	if kind == archive.Trees {
		hasher = v.trees
	}
	return pack.Blob{ID: hasher.Sum(content), Size: uint32(len(content))}
}

func (v *Vault) put(ctx context.Context, name archive.Name, content []byte) error {
	if err := v.Store.Put(ctx, name, content); err != nil {
		return err
	}
	v.Sent.Add(int64(len(content)))
	if name.Kind.IsMetadata() {
		v.cache.put(fileName(name), content)
	}
	return nil
}

// PutDocument stores a snapshot or an index.
func (v *Vault) PutDocument(ctx context.Context, kind archive.Kind, document []byte) (archive.Name, error) {
	content := v.Key.SealDocument(kind, document)
	name := archive.NameOf(kind, content)
	return name, v.put(ctx, name, content)
}

// Document reverses PutDocument. An unreachable archive is lost even if the
// cache has it, because the cache will not survive a fire.
func (v *Vault) Document(ctx context.Context, a archive.Info) ([]byte, error) {
	if a.Stage == archive.Unreachable {
		return nil, ErrLost
	}
	content := v.cache.get(fileName(a.Name))
	if archive.NameOf(a.Name.Kind, content) != a.Name {
		var err error
		if content, err = Download(ctx, v.Store, a); err != nil {
			return nil, err
		}
		v.cache.put(fileName(a.Name), content)
	}
	return v.Key.OpenDocument(a.Name.Kind, content)
}

// maxArchive is far above any archive that is written, and keeps a false
// listing from exhausting memory.
const maxArchive = 256 << 20

// Download reads a whole archive and checks it against its name.
func Download(ctx context.Context, store Store, a archive.Info) ([]byte, error) {
	if a.Size < pack.HeaderSize || a.Size > maxArchive {
		return nil, fmt.Errorf("it has %d bytes: %w", a.Size, pack.ErrDamaged)
	}
	content := make([]byte, a.Size)
	return content, retryIfDamaged(ctx, store, a, func() error {
		err := store.Read(ctx, a.Name, 0, content)
		if err == nil && archive.NameOf(a.Name.Kind, content) != a.Name {
			return pack.ErrDamaged
		}
		return err
	})
}

// Short abbreviates an archive's name for people.
func Short(name archive.Name) string { return name.Kind.String() + "/" + name.Hash.String()[:12] }
