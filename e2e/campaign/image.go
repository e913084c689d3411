//go:build linux

package main

import (
	"bytes"
	"errors"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"
)

// image is a file or a folder as a process sees it, beside what of it is durable.
type image struct {
	durable *node
	entries map[string]*image
	content []byte
	// hole is the zeros that follow content. Badger has megabytes of them.
	hole int64
}

func blank() *image { return &image{durable: &node{folder: true}} }

// freeze is the moment at which a disk's process dies. It returns what the disk
// holds, and whatever that process still does to it no longer counts.
func (d *disk) freeze() *image {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.state.dead = true
	return d.imageLocked(d.root, d.nodeLocked(d.root))
}

func (d *disk) imageLocked(path string, n *node) *image {
	i := &image{durable: n, entries: map[string]*image{}}
	if !n.folder {
		i.content, i.hole = readSparse(path)
		return i
	}
	for name, child := range d.entriesLocked(path) {
		i.entries[name] = d.imageLocked(filepath.Join(path, name), child)
	}
	return i
}

func readSparse(path string) (content []byte, hole int64) {
	f, err := os.Open(path)
	must(err)
	defer f.Close()
	size, _ := f.Seek(0, io.SeekEnd)
	end, _ := f.Seek(0, unix.SEEK_HOLE)
	if _, err := f.Seek(end, unix.SEEK_DATA); err == nil {
		end = size
	}
	content = make([]byte, end)
	_, _ = f.ReadAt(content, 0)
	return content, size - end
}

func writeSparse(path string, content []byte, hole int64) {
	must(errors.Join(os.WriteFile(path, content, 0o600), os.Truncate(path, int64(len(content))+hole)))
}

// lay replaces all that is on the disk.
func (d *disk) lay(i *image) {
	d.mu.Lock()
	defer d.mu.Unlock()
	must(os.RemoveAll(d.root))
	for _, pin := range d.pins {
		must(pin.Close())
	}
	d.nodes, d.pins, d.state.dead = map[uint64]*node{}, nil, false
	d.layLocked(d.root, i)
}

func (d *disk) layLocked(path string, i *image) {
	if i.durable.folder {
		must(os.MkdirAll(path, 0o700))
	} else {
		writeSparse(path, i.content, i.hole)
	}
	fresh := d.nodeLocked(path)
	for inode, n := range d.nodes {
		if n == fresh {
			d.nodes[inode] = i.durable
		}
	}
	for name, child := range i.entries {
		d.layLocked(filepath.Join(path, name), child)
	}
}

// cut returns what a power cut leaves. Each name and each content that was not
// synced stays if spared says so, whatever became of the others: POSIX promises no
// order among them. Badger syncs by itself, and real power cuts test that.
func (i *image) cut(d dice, spared func() bool) *image {
	left := &image{durable: &node{folder: i.durable.folder, entries: map[string]*node{}}, entries: map[string]*image{}}
	if !i.durable.folder {
		left.content, left.hole = i.durable.content, i.hole
		if !bytes.Equal(i.content, left.content) && spared() {
			left.content = pick(d, i.content, i.content[:d.IntN(len(i.content)+1)], make([]byte, len(i.content)))
		}
		left.durable.content = left.content
		return left
	}
	names := slices.AppendSeq(slices.Collect(maps.Keys(i.entries)), maps.Keys(i.durable.entries))
	slices.Sort(names)
	for _, name := range slices.Compact(names) {
		child, synced := i.entries[name], i.durable.entries[name]
		if (child == nil || child.durable != synced) && !spared() {
			child = synced.image()
		}
		if child == nil {
			continue
		}
		if name == "index" {
			child.settle()
		}
		left.entries[name] = child.cut(d, spared)
		left.durable.entries[name] = left.entries[name].durable
	}
	return left
}

// image returns what is durable of a node that may be nil.
func (n *node) image() *image {
	if n == nil {
		return nil
	}
	i := &image{durable: n, content: n.content, entries: map[string]*image{}}
	for name, child := range n.entries {
		i.entries[name] = child.image()
	}
	return i
}

// settle takes everything for synced.
func (i *image) settle() {
	i.durable.content, i.durable.entries = i.content, map[string]*node{}
	for name, child := range i.entries {
		child.settle()
		i.durable.entries[name] = child.durable
	}
}

// rot turns one bit of a file, in the cache and on the platter, or cuts it short.
func (d *disk) rot(path string, luck dice) {
	d.mu.Lock()
	defer d.mu.Unlock()
	content, hole := readSparse(path)
	if len(content) == 0 {
		return
	}
	// Headers are a small part of a file, but much depends on them.
	at := luck.IntN(pick(luck, len(content), len(content), min(len(content), 512)))
	if luck.oneIn(5) {
		content, hole = content[:at], 0
	} else {
		content[at] ^= 1 << luck.IntN(8)
	}
	writeSparse(path, content, hole)
	d.nodeLocked(path).content = content
}
