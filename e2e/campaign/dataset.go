//go:build linux

package main

import (
	"crypto/sha256"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/porch-backup/porch/internal/lab"
)

// dataset is the folder that a laptop backs up.
type dataset struct {
	dir   string
	files files
	// old is content that was deleted, and may come back while a prune frees it.
	old   [][]byte
	edits int
}

// files has the hash of each file, by its path within the album.
type files map[string][sha256.Size]byte

// change adds, edits, copies and deletes, and returns what the album then holds.
func (a *dataset) change(rng random, bytes int) files {
	for left := bytes; left > 0; {
		size := 1 + rng.IntN(min(left, max(200<<10, bytes/4)))
		a.write(a.newName(rng), rng.bytes(size))
		left -= size
	}
	for range rng.IntN(5) {
		name := pick(rng, slices.Sorted(maps.Keys(a.files))...)
		content, err := os.ReadFile(filepath.Join(a.dir, name))
		must(err)
		at := rng.IntN(len(content) + 1)
		edited := slices.Concat(content[:at], rng.bytes(rng.IntN(300)), content[min(len(content), at+rng.IntN(300)):])
		switch rng.IntN(5) {
		case 0:
			a.write(name, edited)
		case 1:
			a.write(a.newName(rng), edited)
		case 2:
			if len(a.old) > 0 {
				a.write(a.newName(rng), pick(rng, a.old...))
			}
		default:
			if len(a.files) > 1 {
				must(os.Remove(filepath.Join(a.dir, name)))
				a.old = append(a.old, content)
				delete(a.files, name)
			}
		}
	}
	return maps.Clone(a.files)
}

func (a *dataset) newName(rng random) string {
	return fmt.Sprintf("year%d/photo%d", rng.IntN(3), a.edits)
}

func (a *dataset) write(name string, content []byte) {
	path := filepath.Join(a.dir, name)
	must(os.MkdirAll(filepath.Dir(path), 0o700))
	must(os.WriteFile(path, content, 0o600))
	// Minutes of virtual time pass within one tick of the file system's clock, so each
	// edit gets a modification time of its own.
	a.edits++
	must(os.Chtimes(path, time.Time{}, time.Unix(int64(1e9+10*a.edits), 0)))
	a.files[name] = sha256.Sum256(content)
}

// diff describes the first difference between f and a folder, or returns "".
func (f files) diff(dir string) string {
	paths := lab.Files(dir)
	if len(paths) != len(f) {
		return fmt.Sprintf("there are %d files, not %d", len(paths), len(f))
	}
	for _, path := range paths {
		content, err := os.ReadFile(path)
		must(err)
		name := path[len(dir)+1:]
		if sha256.Sum256(content) != f[name] {
			return name + " is wrong"
		}
	}
	return ""
}
