//go:build linux || darwin

package mount

import (
	"context"
	"maps"
	"os"
	"slices"
	"sync"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/porch-backup/porch/companion/fsys"
	"github.com/porch-backup/porch/companion/tree"
	"github.com/porch-backup/porch/companion/vault"
)

// files is what the nodes of one mount share.
type files struct {
	vault   *vault.Vault
	mounted context.Context
	problem func(error)
}

// load runs a read until its caller is interrupted or the mount ends. Reading
// can mean waiting for other homes.
func (f *files) load(ctx context.Context, read func(context.Context) error) syscall.Errno {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(f.mounted, cancel)()
	switch err := read(ctx); {
	case err == nil:
		return 0
	case ctx.Err() != nil && f.mounted.Err() == nil:
		return syscall.EINTR
	default:
		f.problem(err)
		return syscall.EIO
	}
}

// node is an entry of a snapshot.
type node struct {
	fs.Inode
	*files
	entry *tree.Entry

	mu       sync.Mutex
	children map[string]*tree.Entry // nil until first needed
}

var _ interface {
	fs.NodeGetattrer
	fs.NodeLookuper
	fs.NodeReaddirer
	fs.NodeReadlinker
	fs.NodeOpener
	fs.NodeGetxattrer
	fs.NodeListxattrer
} = (*node)(nil)

func describe(e *tree.Entry, a *fuse.Attr) {
	a.Mode = fsys.FormatOf(e.Type) | e.Mode
	a.Nlink = 1
	a.Uid, a.Gid = e.UID, e.GID
	if e.Is(tree.NoOwner) {
		a.Uid, a.Gid = uint32(os.Getuid()), uint32(os.Getgid())
	}
	a.Size = uint64(e.Size()) + uint64(len(e.Target))
	a.Rdev = uint32(unix.Mkdev(e.Major, e.Minor))
	modified := e.Modified.Time()
	a.SetTimes(&modified, &modified, &modified)
}

func (n *node) Getattr(_ context.Context, _ fs.FileHandle, out *fuse.AttrOut) syscall.Errno {
	describe(n.entry, &out.Attr)
	return 0
}

func (n *node) list(ctx context.Context) (map[string]*tree.Entry, syscall.Errno) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.children != nil {
		return n.children, 0
	}
	children := map[string]*tree.Entry{}
	errno := n.load(ctx, func(ctx context.Context) error {
		return tree.Each(ctx, n.vault, n.entry.Content, func(e *tree.Entry) error {
			name := e.Name
			if !(fsys.Rules{}).Allows(name) {
				name = fsys.SafeName(name)
			}
			if fsys.FormatOf(e.Type) != 0 {
				children[name] = e
			}
			return nil
		})
	})
	if errno == 0 {
		n.children = children
	}
	return children, errno
}

func (n *node) Lookup(ctx context.Context, name string, out *fuse.EntryOut) (*fs.Inode, syscall.Errno) {
	children, errno := n.list(ctx)
	e := children[name]
	if errno != 0 {
		return nil, errno
	} else if e == nil {
		return nil, syscall.ENOENT
	}
	describe(e, &out.Attr)
	if known := n.GetChild(name); known != nil {
		return known, 0
	}
	return n.NewInode(ctx, &node{files: n.files, entry: e}, fs.StableAttr{Mode: fsys.FormatOf(e.Type)}), 0
}

func (n *node) Readdir(ctx context.Context) (fs.DirStream, syscall.Errno) {
	children, errno := n.list(ctx)
	entries := make([]fuse.DirEntry, 0, len(children))
	for _, name := range slices.Sorted(maps.Keys(children)) {
		entries = append(entries, fuse.DirEntry{Name: name, Mode: fsys.FormatOf(children[name].Type)})
	}
	return fs.NewListDirStream(entries), errno
}

func (n *node) Readlink(context.Context) ([]byte, syscall.Errno) { return []byte(n.entry.Target), 0 }

func fill(dest []byte, value string) (uint32, syscall.Errno) {
	if copy(dest, value) < len(value) {
		return uint32(len(value)), syscall.ERANGE
	}
	return uint32(len(value)), 0
}

func (n *node) Getxattr(_ context.Context, name string, dest []byte) (uint32, syscall.Errno) {
	for _, a := range n.entry.Attributes {
		if a.Name == name {
			return fill(dest, a.Value)
		}
	}
	return 0, fs.ENOATTR
}

func (n *node) Listxattr(_ context.Context, dest []byte) (uint32, syscall.Errno) {
	var names []byte
	for _, a := range n.entry.Attributes {
		names = append(append(names, a.Name...), 0)
	}
	return fill(dest, string(names))
}

func (n *node) Open(context.Context, uint32) (fs.FileHandle, uint32, syscall.Errno) {
	h := &handle{node: n, starts: []int64{0}}
	for i, b := range n.entry.Content {
		h.starts = append(h.starts, h.starts[i]+int64(b.Size))
	}
	return h, fuse.FOPEN_KEEP_CACHE, 0
}

// handle is an open file. It keeps the last chunk, since reads are far smaller.
type handle struct {
	node   *node
	starts []int64 // of each chunk, and of the end

	mu      sync.Mutex
	current int
	chunk   []byte
}

var _ fs.FileReader = (*handle)(nil)

func (h *handle) Read(ctx context.Context, dest []byte, offset int64) (fuse.ReadResult, syscall.Errno) {
	h.mu.Lock()
	defer h.mu.Unlock()
	dest = dest[:min(int64(len(dest)), max(0, h.starts[len(h.starts)-1]-offset))]
	for rest := dest; len(rest) > 0; {
		after, _ := slices.BinarySearch(h.starts, offset+1)
		i := after - 1
		b := h.node.entry.Content[i]
		part := rest[:min(int64(len(rest)), h.starts[after]-offset)]
		loaded := h.chunk != nil && h.current == i
		if !b.IsHole() && !loaded {
			h.current = i
			errno := h.node.load(ctx, func(ctx context.Context) (err error) {
				h.chunk, err = h.node.vault.LoadChunk(ctx, b)
				return err
			})
			if errno != 0 {
				return nil, errno
			}
		}
		if b.IsHole() {
			clear(part)
		} else {
			copy(part, h.chunk[offset-h.starts[i]:])
		}
		rest = rest[len(part):]
		offset += int64(len(part))
	}
	return fuse.ReadResultData(dest), 0
}
