//go:build unix

package control

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/porch-backup/porch/internal/wire"
)

func TestOnlyItsOwnerCanUseTheSocket(t *testing.T) {
	path := filepath.Join(t.TempDir(), "socket")
	server, err := Listen(path, wire.NewMux())
	if err != nil {
		t.Fatal(err)
	}
	defer server.Close()
	if info, err := os.Stat(path); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("the socket is %v, %v", info, err)
	}
}
