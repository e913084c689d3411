package scenetest

import (
	"cmp"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"maps"
	"os"
	"slices"
	"testing"
)

// Picture is everything that a restore must bring back of a tree, by path. It is
// taken with the standard library, so that it shares no fault with package fsys.
type Picture map[string]string

// Describe takes a picture of a folder.
func Describe(t testing.TB, dir string) Picture {
	t.Helper()
	root, err := os.OpenRoot(dir)
	Must(t, err)
	defer root.Close()
	p := Picture{}
	p.add(t, root, ".", ".", map[uint64]string{})
	return p
}

func (p Picture) add(t testing.TB, dir *os.Root, name, path string, firstNames map[uint64]string) {
	info, err := dir.Lstat(name)
	Must(t, err)
	system, linkedInode := describeSystem(info)
	p[path] = fmt.Sprint(info.Mode(), " ", info.ModTime().UTC(), " ", system)
	if linkedInode != 0 && !info.IsDir() {
		firstNames[linkedInode] = cmp.Or(firstNames[linkedInode], path)
		p[path] += " same as " + firstNames[linkedInode]
	}
	if info.Mode()&fs.ModeSymlink != 0 {
		target, err := dir.Readlink(name)
		Must(t, err)
		p[path] += " -> " + target
	}
	if !info.IsDir() && !info.Mode().IsRegular() {
		return
	}
	f, err := dir.Open(name)
	Must(t, err)
	defer f.Close()
	p[path] += describeAttributes(f)
	if !info.IsDir() {
		sum := crc32.NewIEEE()
		n, err := io.Copy(sum, f)
		Must(t, err)
		p[path] += fmt.Sprintf(" %d bytes %x", n, sum.Sum32())
		return
	}
	names, err := f.Readdirnames(-1)
	Must(t, err)
	inner, err := dir.OpenRoot(name)
	Must(t, err)
	defer inner.Close()
	for _, child := range slices.Sorted(slices.Values(names)) {
		p.add(t, inner, child, path+"/"+child, firstNames)
	}
}

// Expect fails the test unless a folder matches the picture.
func (p Picture) Expect(t testing.TB, dir string) {
	t.Helper()
	got := Describe(t, dir)
	all := maps.Clone(got)
	maps.Copy(all, p)
	for _, path := range slices.Sorted(maps.Keys(all)) {
		if got[path] != p[path] {
			t.Fatalf("%.300q differs\n got: %q\nwant: %q", path, got[path], p[path])
		}
	}
}

// TempDir is t.TempDir for trees with read-only folders in them.
func TempDir(t testing.TB) string {
	dir := t.TempDir()
	t.Cleanup(func() {
		if root, err := os.OpenRoot(dir); err == nil {
			unlock(root)
		}
	})
	return dir
}

func unlock(dir *os.Root) {
	defer dir.Close()
	entries, _ := fs.ReadDir(dir.FS(), ".")
	for _, e := range entries {
		if e.IsDir() && dir.Chmod(e.Name(), 0o700) == nil {
			if inner, err := dir.OpenRoot(e.Name()); err == nil {
				unlock(inner)
			}
		}
	}
}
