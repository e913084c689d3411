package scenetest

import (
	"bytes"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// Gardener grows and changes a tree full of what backup programs get wrong. As
// root it adds owners and devices.
type Gardener struct {
	t           testing.TB
	random      *rand.Rand
	root        *os.Root
	dirs, files []string
	others      []string
}

// NewGardener starts on the scene's source. The seed decides all that it does.
func (s *Scene) NewGardener(seed uint64) *Gardener {
	root, err := os.OpenRoot(s.Source)
	Must(s.T, err)
	s.T.Cleanup(func() { _ = root.Close() })
	return &Gardener{t: s.T, random: rand.New(rand.NewPCG(seed, 0)), root: root, dirs: []string{"."}}
}

func pick[T any](g *Gardener, from ...T) T { return from[g.random.IntN(len(from))] }

func (g *Gardener) newPath() string {
	for {
		name := pick(g, "plain", "Plain", "a b", " ", "-rf", "new\nline", "\xff\xfe", "caf\u00e9", "cafe\u0301", "...", "*?[", `back\slash`,
			"CON", "\x01\x1b[2J", "\U0001f3e0", strings.Repeat("n", 253), ".hidden")
		if g.random.IntN(3) > 0 {
			name += fmt.Sprint(g.random.IntN(100))
		}
		path := pick(g, g.dirs...) + "/" + name
		if _, err := g.root.Lstat(path); err != nil {
			return path
		}
	}
}

func (g *Gardener) content() []byte {
	size := pick(g, 0, 1, g.random.IntN(5000), g.random.IntN(5000), 64<<10, 64<<10+1, g.random.IntN(600<<10))
	switch g.random.IntN(5) {
	case 0:
		return make([]byte, size)
	case 1:
		return bytes.Repeat(fmt.Appendln(nil, "line", g.random.Int64()), size)[:size]
	}
	return Random(g.random.IntN(1<<24), size)
}

// Change makes n changes.
func (g *Gardener) Change(n int) {
	for range n {
		change := pick(g, g.addFile, g.addFile, g.addFile, g.addDir, g.addOther, g.addSparse)
		if len(g.files) > 3 && g.random.IntN(3) > 0 {
			change = pick(g, g.edit, g.edit, g.editKeepingTime, g.copyEdited, g.link, g.rename, g.remove, g.retype, g.changeMetadata, g.changeMetadata)
		}
		change()
	}
}

// Bury adds a file below folders whose path is far longer than PATH_MAX.
func (g *Gardener) Bury() {
	path := "." + strings.Repeat("/"+strings.Repeat("d", 120), 40)
	Must(g.t, g.root.MkdirAll(path, 0o755))
	Must(g.t, g.root.WriteFile(path+"/treasure", g.content(), 0o600))
	Must(g.t, g.root.Symlink("treasure", path+"/map"))
	g.files = append(g.files, path+"/treasure")
}

func (g *Gardener) write(path string, content []byte) {
	Must(g.t, g.root.WriteFile(path, content, 0o644))
	if !slices.Contains(g.files, path) {
		g.files = append(g.files, path)
	}
}

func (g *Gardener) addFile() { g.write(g.newPath(), g.content()) }

func (g *Gardener) addDir() {
	path := g.newPath()
	Must(g.t, g.root.Mkdir(path, 0o755))
	g.dirs = append(g.dirs, path)
}

func (g *Gardener) addSparse() {
	path := g.newPath()
	g.write(path, nil)
	f, err := g.root.OpenFile(path, os.O_WRONLY, 0)
	Must(g.t, err)
	defer f.Close()
	for range g.random.IntN(4) {
		_, err := f.WriteAt(Random(g.random.IntN(1000), 1+g.random.IntN(9000)), g.random.Int64N(2<<20))
		Must(g.t, err)
	}
	if g.random.IntN(2) == 0 {
		Must(g.t, f.Truncate(2<<20+g.random.Int64N(9000)))
	}
}

func (g *Gardener) addOther() {
	path := g.newPath()
	g.others = append(g.others, path)
	format := pick[uint32](g, 0, 0, unix.S_IFIFO, unix.S_IFSOCK, unix.S_IFCHR, unix.S_IFBLK)
	isDevice := format == unix.S_IFCHR || format == unix.S_IFBLK
	notAllowed := isDevice && os.Geteuid() != 0
	if format == 0 || notAllowed {
		Must(g.t, g.root.Symlink(pick(g, "nowhere", "/nowhere/at/all", "../..", ".", "\xff\n", strings.Repeat("long/", 700)), path))
		return
	}
	cut := strings.LastIndex(path, "/")
	dir, err := g.root.Open(path[:cut])
	Must(g.t, err)
	defer dir.Close()
	const localMajor = 240 // kept for experiments, so it names no real device
	Must(g.t, unix.Mknodat(int(dir.Fd()), path[cut+1:], format|0o600, int(unix.Mkdev(localMajor, g.random.Uint32N(999)))))
}

func (g *Gardener) edited(path string) []byte {
	data, err := g.root.ReadFile(path)
	Must(g.t, err)
	at := g.random.IntN(len(data) + 1)
	return slices.Replace(data, at, min(len(data), at+g.random.IntN(300)), Random(g.random.IntN(1000), g.random.IntN(300))...)
}

func (g *Gardener) edit() {
	path := pick(g, g.files...)
	g.write(path, g.edited(path))
}

func (g *Gardener) copyEdited() { g.write(g.newPath(), g.edited(pick(g, g.files...))) }

// editKeepingTime also keeps the size.
func (g *Gardener) editKeepingTime() {
	path := pick(g, g.files...)
	info, err := g.root.Stat(path)
	Must(g.t, err)
	data, err := g.root.ReadFile(path)
	Must(g.t, err)
	if len(data) > 0 {
		data[g.random.IntN(len(data))]++
		g.write(path, data)
		Must(g.t, g.root.Chtimes(path, time.Time{}, info.ModTime()))
	}
}

func (g *Gardener) link() {
	path := g.newPath()
	list := &g.files
	if len(g.others) > 0 && g.random.IntN(4) == 0 {
		list = &g.others
	}
	Must(g.t, g.root.Link(pick(g, *list...), path))
	*list = append(*list, path)
}

func (g *Gardener) rename() {
	i := g.random.IntN(len(g.files))
	path := g.newPath()
	Must(g.t, g.root.Rename(g.files[i], path))
	g.files[i] = path
}

func (g *Gardener) takeFile() string {
	i := g.random.IntN(len(g.files))
	path := g.files[i]
	g.files = slices.Delete(g.files, i, i+1)
	Must(g.t, g.root.Remove(path))
	return path
}

func (g *Gardener) remove() { g.takeFile() }

func (g *Gardener) retype() {
	path := g.takeFile()
	Must(g.t, g.root.Mkdir(path, 0o750))
	g.dirs = append(g.dirs, path)
}

func (g *Gardener) changeMetadata() {
	path := pick(g, pick(g, g.files, g.dirs)...)
	if os.Geteuid() == 0 {
		Must(g.t, g.root.Lchown(path, g.random.IntN(70000), g.random.IntN(70000)))
		if len(g.others) > 0 {
			Must(g.t, g.root.Lchown(pick(g, g.others...), 12, 34))
		}
	}
	f, err := g.root.Open(path)
	Must(g.t, err)
	defer f.Close()
	// Not every file system has them, and the picture shows what it took.
	_ = unix.Fsetxattr(int(f.Fd()), pick(g, "user.a", "user.\xff", "user.empty"), Random(g.random.IntN(9), pick(g, 0, 3, 200)), 0)
	Must(g.t, f.Chmod(0o700|fs.FileMode(g.random.IntN(0o100))|pick(g, 0, fs.ModeSetuid, fs.ModeSetgid, fs.ModeSticky)))
	Must(g.t, g.root.Chtimes(path, time.Time{}, time.Unix(pick(g, -86400, 0, g.random.Int64N(2e9)), g.random.Int64N(1e9))))
}
