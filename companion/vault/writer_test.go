package vault_test

import (
	"bytes"
	"errors"
	"strings"
	"testing"

	"github.com/porch-backup/porch/companion/pack"
	"github.com/porch-backup/porch/companion/scenetest"
	"github.com/porch-backup/porch/companion/vault/vaulttest"
	"github.com/porch-backup/porch/internal/archive"
)

func TestDataThatChangedInMemoryIsNeverSent(t *testing.T) {
	for _, size := range []int{100, 100 << 10} {
		store := vaulttest.New()
		v := store.Open(t, "")
		w := v.NewWriter(t.Context())
		content := make([]byte, size)
		b := v.Name(archive.Data, content)
		content[7]++
		_ = w.Save(archive.Data, b, content)
		if err := w.Flush(); err == nil || !strings.Contains(err.Error(), "memory") || store.Size() > 0 {
			t.Errorf("got %v, and %d bytes were sent", err, store.Size())
		}
		w.Close()
	}
}

// Packs of this size are in memory that Close gives back to the kernel.
func TestAClosedWriterRefusesWorkAndKeepsWhatWasFlushed(t *testing.T) {
	t.Parallel()
	store := vaulttest.New()
	store.ArchiveSize = 32 << 20
	v := store.Open(t, "")
	w := v.NewWriter(t.Context())
	save := func(seed, size int) (pack.Blob, error) {
		content := scenetest.Random(seed, size)
		b := v.Name(archive.Data, content)
		return b, w.Save(archive.Data, b, content)
	}
	kept, err := save(1, 1<<20)
	scenetest.Must(t, errors.Join(err, w.Flush()))
	_, large := save(2, 1<<20)
	_, small := save(3, 10)
	scenetest.Must(t, errors.Join(large, small))
	w.Close()
	if _, err := save(4, 1<<20); err == nil || w.Flush() == nil {
		t.Error("it went on after Close")
	}
	w.Close()
	if got, err := store.Open(t, "").LoadChunk(t.Context(), kept); err != nil || !bytes.Equal(got, scenetest.Random(1, 1<<20)) {
		t.Errorf("%d bytes came back, %v", len(got), err)
	}
}
