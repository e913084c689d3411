package vault_test

import (
	"strings"
	"testing"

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
