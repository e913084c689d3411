package lab

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"
)

// Folder makes a folder of files that do not compress, and returns its path.
func Folder(t testing.TB, files, size int) string {
	t.Helper()
	root := filepath.Join(t.TempDir(), "photos")
	AddFiles(t, root, "img", files, size)
	return root
}

// AddFiles adds such files, whose names begin with prefix, to a folder.
func AddFiles(t testing.TB, root, prefix string, files, size int) {
	t.Helper()
	random := rand.NewChaCha8(sha256.Sum256([]byte(root + prefix)))
	content := make([]byte, size)
	for i := range files {
		_, _ = random.Read(content)
		path := filepath.Join(root, fmt.Sprint("album", i%3), fmt.Sprintf("%s%04d.jpg", prefix, i))
		if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, content, 0o644)); err != nil {
			t.Fatal(err)
		}
	}
}

// Files returns the regular files under a folder that may be changing.
func Files(root string) (paths []string) {
	_ = filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Type().IsRegular() {
			paths = append(paths, path)
		}
		return nil
	})
	return paths
}

// Size sums the sizes of the files under some folders.
func Size(roots ...string) (bytes int64) {
	for _, root := range roots {
		for _, path := range Files(root) {
			if info, err := os.Stat(path); err == nil {
				bytes += info.Size()
			}
		}
	}
	return bytes
}

// SameTree fails the test unless two folders have the same files, byte for byte.
func SameTree(t testing.TB, want, got string) {
	t.Helper()
	hashes := func(root string) map[string][sha256.Size]byte {
		all := map[string][sha256.Size]byte{}
		for _, path := range Files(root) {
			content, err := os.ReadFile(path)
			if err != nil {
				t.Fatal(err)
			}
			all[path[len(root):]] = sha256.Sum256(content)
		}
		return all
	}
	if a, b := hashes(want), hashes(got); len(a) == 0 || !maps.Equal(a, b) {
		t.Fatalf("%s has %d files, and %s has %d that are not all the same", want, len(a), got, len(b))
	}
}

// Empty removes the files under a folder.
func Empty(t testing.TB, root string) {
	t.Helper()
	for _, path := range Files(root) {
		if err := os.Remove(path); err != nil {
			t.Fatal(err)
		}
	}
}
