package repos

import (
	"context"
	"crypto/sha256"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/porch-backup/porch/agent/disperse"
	"github.com/porch-backup/porch/agent/vaults"
	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/lan"
	"github.com/porch-backup/porch/lan/restic"
)

// rig is the repositories over a real buffer, in no circle.
type rig struct {
	*Repos
	store
	t         *testing.T
	bufferDir string
	vaults    *vaults.Vaults
	certainty disperse.Certainty
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func newRig(t *testing.T, bufferSize int64) *rig {
	t.Parallel()
	r := &rig{t: t, bufferDir: t.TempDir(), certainty: disperse.Certainty{Ready: true}}
	r.vaults = &vaults.Vaults{
		Buffer:    must(buffer.Open(buffer.Config{Dir: r.bufferDir, Size: bufferSize})),
		SealKey:   func() identity.SealKey { return identity.SealKey{1} },
		Certainty: func() disperse.Certainty { return r.certainty },
		Demand:    func(block.ArchiveID) error { return wire.Unavailable },
		Outlook:   func() lan.Status { return lan.Status{} },
		Refusal:   func() error { return nil },
	}
	t.Cleanup(func() { r.check(r.vaults.Buffer.Close()) })
	r.Repos = must(Open(Config{
		StateDir: t.TempDir(), Gateway: identity.NewSigner(),
		Claimed: func() bool { return true }, Address: func() string { return "[::1]:7450" },
		Use: func(ctx context.Context, do func(context.Context, *vaults.Vaults) error) error {
			return do(ctx, r.vaults)
		},
	}))
	r.store = r.storeOf(Credential{Repository: "repo"})
	return r
}

func (r *rig) check(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func fileOf(t restic.Type, content string) restic.File {
	return restic.File{Type: t, Hash: sha256.Sum256([]byte(content))}
}

func (r *rig) save(t restic.Type, content string) error {
	return r.Save(r.t.Context(), fileOf(t, content), int64(len(content)), strings.NewReader(content))
}

func (r *rig) load(file restic.File) (content string, err error) {
	err = r.Read(r.t.Context(), file, 0, func(from io.ReaderAt) {
		content = string(must(io.ReadAll(io.NewSectionReader(from, 0, 1<<30))))
	})
	return content, err
}

func (r *rig) names(t restic.Type) (names []archive.Hash, err error) {
	err = r.List(r.t.Context(), t, func(name archive.Hash, _ int64) error {
		names = append(names, name)
		return nil
	})
	return names, err
}

// fragment adds what a rebuilt catalogue has of a file with one block of three.
func (r *rig) fragment(vault archive.Vault, file restic.File, trashed bool) {
	r.check(r.vaults.Buffer.UpsertArchives(func(a *buffer.Archive) {
		a.Label, a.Fragment = block.Label{Vault: vault, Name: nameOf(file), Size: 1}, true
		a.Placements = []buffer.Placement{{K: 3, N: 5}}
		a.Placements[0].Set(0, true, true, trashed)
	}, block.IDOf(r.vaults.SealKey(), vault, nameOf(file))))
}

// rot changes the last byte of every archive on the disk.
func (r *rig) rot() {
	for _, path := range must(filepath.Glob(filepath.Join(r.bufferDir, "archives", "*", "*"))) {
		content := must(os.ReadFile(path))
		content[len(content)-1]++
		r.check(os.WriteFile(path, content, 0o600))
	}
}
