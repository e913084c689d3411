// Package scenetest is the fixture for tests of the device: a folder, an
// in-memory vault, and the means to back up, restore and compare.
package scenetest

import (
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	"github.com/porch-backup/porch/companion/backup"
	"github.com/porch-backup/porch/companion/restore"
	"github.com/porch-backup/porch/companion/snapshot"
	"github.com/porch-backup/porch/companion/vault"
	"github.com/porch-backup/porch/companion/vault/vaulttest"
)

// Scene is one device and its gateway.
type Scene struct {
	T      testing.TB
	Store  *vaulttest.Store
	Source string // a folder called "src"
	Cache  string
}

// New makes a scene with an empty source.
func New(t testing.TB) *Scene {
	s := &Scene{T: t, Store: vaulttest.New(), Source: filepath.Join(TempDir(t), "src"), Cache: t.TempDir()}
	Must(t, os.Mkdir(s.Source, 0o755))
	return s
}

// Must ends the test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Random returns incompressible bytes that depend on the seed alone.
func Random(seed, size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(seed), byte(seed >> 8), byte(seed >> 16)}).Read(data)
	return data
}

// Path returns a path within the source.
func (s *Scene) Path(name string) string { return filepath.Join(s.Source, name) }

// Write makes a file within the source, and its folders.
func (s *Scene) Write(name string, content []byte) {
	s.T.Helper()
	Must(s.T, os.MkdirAll(filepath.Dir(s.Path(name)), 0o755))
	Must(s.T, os.WriteFile(s.Path(name), content, 0o644))
}

// Open opens the vault as a new process would.
func (s *Scene) Open() *vault.Vault {
	s.T.Helper()
	return s.Store.Open(s.T, filepath.Join(s.Cache, "archives"))
}

// Options are those of a backup of the source that fails the test on any problem.
func (s *Scene) Options() backup.Options {
	return backup.Options{
		Paths: []string{s.Source}, CacheDir: s.Cache, Progress: new(backup.Progress),
		Problem: func(path string, err error) { s.T.Errorf("backing up %q: %v", path, err) },
	}
}

// Made is a finished backup.
type Made struct {
	*snapshot.Snapshot
	Read, Sent int64
}

// Backup backs the source up.
func (s *Scene) Backup() Made {
	s.T.Helper()
	return s.BackupWith(s.Options())
}

// BackupWith makes a backup that must succeed.
func (s *Scene) BackupWith(o backup.Options) Made {
	s.T.Helper()
	made, err := backup.Run(s.T.Context(), s.Open(), o)
	Must(s.T, err)
	return Made{made, o.Progress.BytesRead.Load(), o.Progress.BytesSent.Load()}
}

// Snapshots lists the snapshots.
func (s *Scene) Snapshots() []*snapshot.Snapshot {
	s.T.Helper()
	list, _, err := snapshot.List(s.T.Context(), s.Open())
	Must(s.T, err)
	return list
}

// Restore restores a snapshot into a new folder, without the device's cache, and
// returns the path of "src" in it. Any problem or note fails the test.
func (s *Scene) Restore(snap *snapshot.Snapshot) string {
	s.T.Helper()
	target := TempDir(s.T)
	_, err := restore.Run(s.T.Context(), s.Store.Open(s.T, ""), snap, restore.Options{
		Target:  target,
		Problem: func(path string, err error) { s.T.Errorf("restoring %q: %v", path, err) },
		Note:    func(text string) { s.T.Errorf("restoring: %s", text) },
	})
	Must(s.T, err)
	return filepath.Join(target, "src")
}

// Verify restores a snapshot and compares it with the source as it is now.
func (s *Scene) Verify(snap *snapshot.Snapshot) {
	s.T.Helper()
	Describe(s.T, s.Source).Expect(s.T, s.Restore(snap))
}
