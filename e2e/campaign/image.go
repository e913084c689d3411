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

// image is a copy of a file or folder as a process sees it, together with its durable state.
type image struct {
	durable *node
	entries map[string]*image
	content []byte
	// hole is the zeros that follow content. Badger has megabytes of them.
	hole int64
}

func emptyImage() *image { return &image{durable: &node{folder: true}} }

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

// loadImage replaces all that is on the disk.
func (d *disk) loadImage(i *image) {
	d.mu.Lock()
	defer d.mu.Unlock()
	must(os.RemoveAll(d.root))
	for _, pin := range d.pins {
		must(pin.Close())
	}
	d.nodes = map[uint64]*node{}
	d.pins = nil
	d.state.dead = false
	d.clock.noteFault()
	d.loadImageLocked(d.root, i)
}

func (d *disk) loadImageLocked(path string, i *image) {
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
		d.loadImageLocked(filepath.Join(path, name), child)
	}
}

// afterPowerCut returns what a power cut leaves. Each name and each content that was not
// synced stays if spared says so, whatever became of the others: POSIX promises no
// order among them. Badger syncs by itself, and real power cuts test that.
func (i *image) afterPowerCut(rng random, survives func() bool) *image {
	left := &image{durable: &node{folder: i.durable.folder, entries: map[string]*node{}}, entries: map[string]*image{}}
	if !i.durable.folder {
		left.content, left.hole = i.durable.content, i.hole
		if !bytes.Equal(i.content, left.content) && survives() {
			left.content = pick(rng, i.content, i.content[:rng.IntN(len(i.content)+1)], make([]byte, len(i.content)))
		}
		left.durable.content = left.content
		left.durable.badSector = i.durable.badSector
		return left
	}
	names := slices.AppendSeq(slices.Collect(maps.Keys(i.entries)), maps.Keys(i.durable.entries))
	slices.Sort(names)
	for _, name := range slices.Compact(names) {
		child, synced := i.entries[name], i.durable.entries[name]
		nameUnsynced := child == nil || child.durable != synced
		if nameUnsynced && !survives() {
			child = synced.image()
		}
		if child == nil {
			continue
		}
		if name == "index" {
			child.markSynced()
		}
		left.entries[name] = child.afterPowerCut(rng, survives)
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

// markSynced marks the whole tree as durable.
func (i *image) markSynced() {
	i.durable.content, i.durable.entries = i.content, map[string]*node{}
	for name, child := range i.entries {
		child.markSynced()
		i.durable.entries[name] = child.durable
	}
}

// rot flips one bit of a file or truncates it, in both its visible and its durable state.
func (d *disk) rot(path string, rng random) {
	d.mu.Lock()
	defer d.mu.Unlock()
	content, hole := readSparse(path)
	if len(content) == 0 {
		return
	}
	// Headers are a small part of a file, but much depends on them.
	at := rng.IntN(pick(rng, len(content), len(content), min(len(content), 512)))
	if rng.oneIn(5) {
		content, hole = content[:at], 0
	} else {
		content[at] ^= 1 << rng.IntN(8)
	}
	writeSparse(path, content, hole)
	d.nodeLocked(path).content = content
	d.clock.noteFault()
}
