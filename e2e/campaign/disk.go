//go:build linux

package main

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"sync"
	"syscall"
	"time"

	"github.com/porch-backup/porch/internal/wake"
)

// disk is a real folder, with a record of what a power cut would leave of it.
type disk struct {
	root      string
	timingRNG random
	// busy fires when a sync begins.
	busy wake.Signal

	mu    sync.Mutex
	state health
	nodes map[uint64]*node // by inode
	pins  []*os.File       // held open, so that no inode number is reused
}

// health is how a disk behaves.
type health struct {
	free int64
	// One sync in so many fails, or none if it is 0.
	failing int
	slowest time.Duration
	// Once its process is dead, nothing more can be made durable.
	dead bool
}

var healthy = health{free: ampleSpace, slowest: 20 * time.Millisecond}

// node is a file or a folder as it was last synced.
type node struct {
	folder  bool
	entries map[string]*node
	content []byte
	// dropped is the content that a failed sync was to write. Linux takes those pages
	// for written, so a later sync succeeds and still leaves them out.
	dropped []byte
}

func (w *world) newDisk(root string) *disk {
	d := &disk{root: root, timingRNG: w.timingRNG, state: healthy}
	d.loadImage(emptyImage())
	w.mu.Lock()
	defer w.mu.Unlock()
	w.disks = append(w.disks, d)
	return d
}

func (d *disk) health() health {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.state
}

func (d *disk) set(change func(*health)) {
	d.mu.Lock()
	defer d.mu.Unlock()
	change(&d.state)
}

// simulateSync takes the time of one sync, and says whether it fails.
func (d *disk) simulateSync() error {
	d.busy.Fire()
	d.timingRNG.sleep(time.Millisecond, d.health().slowest)
	h := d.health()
	if h.dead {
		return syscall.EIO
	}
	if h.failing > 0 && d.timingRNG.oneIn(h.failing) {
		return syscall.EIO
	}
	return nil
}

// sync makes durable what was there when it began, and only once it has ended.
func (d *disk) sync(f *os.File) error {
	path := "/proc/self/fd/" + strconv.Itoa(int(f.Fd()))
	d.mu.Lock()
	n := d.nodeLocked(path)
	var (
		entries map[string]*node
		content []byte
	)
	if n.folder {
		entries = d.entriesLocked(path)
	} else {
		content, _ = os.ReadFile(path)
	}
	d.mu.Unlock()

	err := d.simulateSync()

	d.mu.Lock()
	defer d.mu.Unlock()
	switch {
	case d.state.dead:
		err = syscall.EIO
	case n.folder && err == nil:
		// Syncs of one folder may overlap, and the later one's names must stand.
		n.entries = merged(n.entries, entries, d.entriesLocked(path))
	case err == nil:
		n.content = n.written(content)
	case !n.folder:
		n.dropped = content
	}
	if err != nil {
		return &fs.PathError{Op: "sync", Path: f.Name(), Err: err}
	}
	return nil
}

// merged returns a folder's durable names after a sync: those seen when it began (synced),
// except where a later sync has already made the present state (now) durable.
func merged(durable, synced, now map[string]*node) map[string]*node {
	for name := range synced {
		if durable[name] == nil && now[name] == nil {
			delete(synced, name)
		}
	}
	for name, n := range durable {
		if now[name] == n {
			synced[name] = n
		}
	}
	return synced
}

// written returns what a successful sync leaves on the disk: content, without the bytes
// that an earlier failed sync dropped.
func (n *node) written(content []byte) []byte {
	content = bytes.Clone(content)
	for i := range min(len(content), len(n.dropped)) {
		if content[i] != n.dropped[i] {
			continue
		}
		content[i] = 0
		if i < len(n.content) {
			content[i] = n.content[i]
		}
	}
	return content
}

// nodeLocked returns nil for what is gone, and for sockets.
func (d *disk) nodeLocked(path string) *node {
	info, err := os.Stat(path)
	if err != nil {
		return nil
	}
	if !info.IsDir() && !info.Mode().IsRegular() {
		return nil
	}
	inode := info.Sys().(*syscall.Stat_t).Ino
	if d.nodes[inode] == nil {
		pin, err := os.Open(path)
		if errors.Is(err, fs.ErrNotExist) {
			return nil
		}
		must(err)
		d.nodes[inode] = &node{folder: info.IsDir()}
		d.pins = append(d.pins, pin)
	}
	return d.nodes[inode]
}

func (d *disk) entriesLocked(dir string) map[string]*node {
	entries := map[string]*node{}
	list, _ := os.ReadDir(dir) // it may have been removed
	for _, entry := range list {
		if n := d.nodeLocked(filepath.Join(dir, entry.Name())); n != nil {
			entries[entry.Name()] = n
		}
	}
	return entries
}
