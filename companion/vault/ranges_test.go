package vault_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/porch-backup/porch/companion/index"
	"github.com/porch-backup/porch/companion/pack"
	"github.com/porch-backup/porch/companion/scenetest"
	"github.com/porch-backup/porch/companion/vault"
	"github.com/porch-backup/porch/companion/vault/vaulttest"
	"github.com/porch-backup/porch/internal/archive"
)

// rangedStore is a gateway that has none of its data archives, and can read ranges of them.
type rangedStore struct {
	*vaulttest.Store
	fault                  func(p []byte) error
	ranges, wholes, wanted atomic.Int64
}

func (s *rangedStore) ReadRange(ctx context.Context, name archive.Name, offset int64, p []byte) error {
	s.ranges.Add(1)
	return errors.Join(s.Store.Read(ctx, name, offset, p), s.fault(p))
}

func (s *rangedStore) Read(ctx context.Context, name archive.Name, offset int64, p []byte) error {
	if name.Kind == archive.Data {
		s.wholes.Add(1)
	}
	return s.Store.Read(ctx, name, offset, p)
}

func (s *rangedStore) Want(ctx context.Context, names []archive.Name) error {
	s.wanted.Add(int64(len(names)))
	return s.Store.Want(ctx, names)
}

const blobSize = 100 << 10

// threePacks returns a vault of 27 blobs, nine in each pack.
func threePacks(t *testing.T, fault func([]byte) error) (*rangedStore, *vault.Vault, []pack.Blob) {
	store := &rangedStore{Store: vaulttest.New(), fault: fault}
	store.ArchiveSize = 10 * blobSize
	v := store.Open(t, "")
	w := v.NewWriter(t.Context())
	defer w.Close()
	var blobs []pack.Blob
	for i := range 27 {
		content := scenetest.Random(i, blobSize)
		blobs = append(blobs, v.Name(archive.Data, content))
		scenetest.Must(t, w.Save(archive.Data, blobs[i], content))
	}
	scenetest.Must(t, w.Flush())
	v, err := vault.Open(t.Context(), store, v.Key, "")
	scenetest.Must(t, errors.Join(err, v.LoadIndex(t.Context())))
	return store, v, blobs
}

func fetch(t *testing.T, v *vault.Vault, blobs ...pack.Blob) {
	t.Helper()
	var numbers []uint32
	for _, b := range blobs {
		numbers = append(numbers, v.Index.Whole(b).Number)
	}
	slices.Sort(numbers)
	var received atomic.Int64
	scenetest.Must(t, v.Fetch(t.Context(), numbers, func() vault.Receiver {
		return func(_ index.Copy, _ []byte, loss error) error {
			received.Add(1)
			return loss
		}
	}))
	if int(received.Load()) != len(blobs) {
		t.Errorf("%d of %d blobs came", received.Load(), len(blobs))
	}
}

func (s *rangedStore) String() string {
	return fmt.Sprintf("%d ranges, %d other reads, %d wanted", s.ranges.Load(), s.wholes.Load(), s.wanted.Load())
}

func noFault([]byte) error { return nil }

func TestAWholeRestoreReadsNoRanges(t *testing.T) {
	store, v, blobs := threePacks(t, noFault)
	fetch(t, v, blobs...)
	if got := store.String(); got != "0 ranges, 6 other reads, 3 wanted" {
		t.Error(got)
	}
}

func TestLittleOfAPackIsReadInRanges(t *testing.T) {
	store, v, blobs := threePacks(t, noFault)
	fetch(t, v, blobs[8:19]...) // one of the first pack, all of the second, one of the third
	if got := store.String(); got != "4 ranges, 2 other reads, 1 wanted" {
		t.Error(got)
	}
	// The header of this pack is known by now.
	content, err := v.LoadChunk(t.Context(), blobs[0])
	if got := store.String(); err != nil || !bytes.Equal(content, scenetest.Random(0, blobSize)) || got != "5 ranges, 2 other reads, 1 wanted" {
		t.Error(got, err)
	}
}

func TestARangeThatFailsIsReadFromTheWholeArchive(t *testing.T) {
	for name, fault := range map[string]func([]byte) error{
		"refused": func([]byte) error { return errors.New("refused") },
		"damaged": func(p []byte) error {
			p[len(p)-1] ^= 1
			return nil
		},
		"no header": func(p []byte) error {
			p[0] ^= 1
			return nil
		},
	} {
		t.Run(name, func(t *testing.T) {
			store, v, blobs := threePacks(t, fault)
			fetch(t, v, blobs[0], blobs[9], blobs[18])
			if name == "refused" && store.wanted.Load() != 3 {
				t.Errorf("%v, but all three should be announced once", store)
			}
			if slices.ContainsFunc(store.Live(), func(a *vaulttest.Archive) bool { return a.Wanted }) {
				t.Error("an archive is still wanted")
			}
			if content, err := v.LoadChunk(t.Context(), blobs[1]); err != nil || !bytes.Equal(content, scenetest.Random(1, blobSize)) {
				t.Error(err)
			}
		})
	}
}
