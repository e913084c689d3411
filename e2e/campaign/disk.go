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
	clock     *faultClock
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
	// One read in so many fails, or none if it is 0.
	failingReads int
	// A broken disk fails every read and sync.
	broken bool
	// Once its process is dead, nothing more can be made durable.
	dead bool
}

var healthy = health{free: ampleSpace, slowest: 20 * time.Millisecond}

// sectorSize is the least that a read error takes, since Linux reads whole pages.
const sectorSize = 4096

// node is a file or a folder as it was last synced.
type node struct {
	folder  bool
	entries map[string]*node
	content []byte
	// dropped is the content that a failed sync was to write. Linux takes those pages
	// for written, so a later sync succeeds and still leaves them out.
	dropped []byte
	// badSector, if set, is the number of a sector that cannot be read.
	badSector *int64
}

func (w *world) newDisk(root string) *disk {
	d := &disk{root: root, timingRNG: w.timingRNG, clock: &w.faultClock, state: healthy}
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
	d.clock.noteFault()
}

// simulateSync takes the time of one sync, and says whether it fails.
func (d *disk) simulateSync() error {
	d.busy.Fire()
	d.timingRNG.sleep(time.Millisecond, d.health().slowest)
	h := d.health()
	if h.dead || h.broken {
		return syscall.EIO
	}
	if h.failing > 0 && d.timingRNG.oneIn(h.failing) {
		return syscall.EIO
	}
	return nil
}

// checkRead says whether a read fails.
func (d *disk) checkRead(f *os.File, offset int64, length int) error {
	info, err := f.Stat()
	if err != nil {
		return err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	unlucky := d.state.failingReads > 0 && d.timingRNG.oneIn(d.state.failingReads)
	if unlucky || d.isUnreadableLocked(info, offset, int64(length)) {
		return syscall.EIO
	}
	return nil
}

func (d *disk) isUnreadableLocked(file fs.FileInfo, offset, length int64) bool {
	n := d.nodes[inodeOf(file)]
	first := offset / sectorSize
	last := (offset + length - 1) / sectorSize
	hitsBadSector := n != nil && n.badSector != nil && first <= *n.badSector && *n.badSector <= last
	return d.state.broken || hitsBadSector
}

// readWhole reads a file, unless some of it cannot be read however often one tries.
func (d *disk) readWhole(path string) ([]byte, error) {
	info, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.isUnreadableLocked(info, 0, info.Size()) {
		return nil, syscall.EIO
	}
	return os.ReadFile(path)
}

// spoilSector makes a part of a file unreadable, for as long as the file exists.
func (d *disk) spoilSector(path string, rng random) {
	d.mu.Lock()
	defer d.mu.Unlock()
	info, err := os.Stat(path)
	if err != nil || info.Size() == 0 {
		return
	}
	d.nodeLocked(path).badSector = new(pick(rng, 0, rng.Int64N(info.Size())/sectorSize))
	d.clock.noteFault()
}

func inodeOf(info fs.FileInfo) uint64 { return info.Sys().(*syscall.Stat_t).Ino }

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
	inode := inodeOf(info)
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
