//go:build linux

package main

import (
	"bytes"
	"net"
	"net/netip"
	"os"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

const (
	latency    = 12 * time.Millisecond
	ampleSpace = 100 << 30
)

// world is the campaign's fault.World. Outside its disks nothing fails, and
// nothing needs syncing.
type world struct {
	faultClock
	timingRNG random
	packets   chan packet
	// meter, while it is set, is told of each packet that is sent.
	meter atomic.Pointer[func(from, to netip.AddrPort, size int)]

	mu    sync.Mutex
	disks []*disk
	// Each filter may drop a packet.
	filters map[*packetFilter]bool
}

type packetFilter func(from, to netip.AddrPort) (lost bool)

type packet struct {
	from    *net.UDPConn
	to      netip.AddrPort
	content []byte
	due     time.Time
}

func newWorld(timingRNG random) *world {
	w := &world{timingRNG: timingRNG, packets: make(chan packet, 4096), filters: map[*packetFilter]bool{}}
	go func() {
		for p := range w.packets {
			time.Sleep(time.Until(p.due))
			_, _ = p.from.WriteToUDPAddrPort(p.content, p.to) // its gateway may have stopped
		}
	}()
	return w
}

// dropPackets drops the packets that s picks, until the function that it returns is called.
func (w *world) dropPackets(s packetFilter) (removeFilter func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.filters[&s] = true
	w.noteFault()
	return func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		delete(w.filters, &s)
		w.noteFault()
	}
}

func (w *world) dropsLocked(from, to netip.AddrPort) bool {
	for loses := range w.filters {
		if (*loses)(from, to) {
			return true
		}
	}
	return false
}

// connects reports whether packets pass both ways between two homes. A partition divides
// the whole circle, so no relay leads around one.
func (w *world) connects(a, b netip.AddrPort) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return !w.dropsLocked(a, b) && !w.dropsLocked(b, a)
}

func (w *world) Send(from *net.UDPConn, content []byte, to netip.AddrPort) {
	source := from.LocalAddr().(*net.UDPAddr).AddrPort()
	if meter := w.meter.Load(); meter != nil {
		(*meter)(source, to, len(content))
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.dropsLocked(source, to) {
		return
	}
	if !to.Addr().IsLoopback() {
		panic("a packet for " + to.String() + " would leave the machine")
	}
	select {
	case w.packets <- packet{from, to, bytes.Clone(content), time.Now().Add(latency)}:
	default: // a full queue drops, as a modem's does
	}
}

// diskOf returns the disk that a path is on, or nil.
func (w *world) diskOf(path string) *disk {
	if rest, anchored := strings.CutPrefix(path, "/proc/self/fd/"); anchored {
		fd, _, _ := strings.Cut(rest, "/")
		path, _ = os.Readlink("/proc/self/fd/" + fd)
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, d := range w.disks {
		if strings.HasPrefix(path+"/", d.root+"/") {
			return d
		}
	}
	return nil
}

func (w *world) Sync(f *os.File) error {
	if d := w.diskOf("/proc/self/fd/" + strconv.Itoa(int(f.Fd()))); d != nil {
		return d.sync(f)
	}
	return nil
}

func (w *world) CheckRead(f *os.File, offset int64, length int) error {
	if d := w.diskOf(f.Name()); d != nil {
		return d.checkRead(f, offset, length)
	}
	return nil
}

func (w *world) Commit(dir string) error {
	if d := w.diskOf(dir); d != nil {
		return d.simulateSync()
	}
	return nil
}

func (w *world) Free(dir string) int64 {
	// On a full disk, the badger of a dead gateway would stay open.
	if d := w.diskOf(dir); d != nil && !d.health().dead {
		return d.health().free
	}
	return ampleSpace
}
