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
	"time"
)

const (
	latency = 12 * time.Millisecond
	plenty  = 100 << 30
)

// world is the campaign's fault.World. Outside its disks nothing fails, and
// nothing needs syncing.
type world struct {
	noise   dice
	packets chan packet

	mu    sync.Mutex
	disks []*disk
	// Each sieve may lose a packet.
	sieves map[*sieve]bool
}

type sieve func(from, to netip.AddrPort) (lost bool)

type packet struct {
	from    *net.UDPConn
	to      netip.AddrPort
	content []byte
	due     time.Time
}

func newWorld(noise dice) *world {
	w := &world{noise: noise, packets: make(chan packet, 4096), sieves: map[*sieve]bool{}}
	go func() {
		for p := range w.packets {
			time.Sleep(time.Until(p.due))
			_, _ = p.from.WriteToUDPAddrPort(p.content, p.to) // its gateway may have stopped
		}
	}()
	return w
}

// sift loses packets until the function that it returns is called.
func (w *world) sift(s sieve) (mend func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.sieves[&s] = true
	return func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		delete(w.sieves, &s)
	}
}

func (w *world) Send(from *net.UDPConn, content []byte, to netip.AddrPort) {
	source := from.LocalAddr().(*net.UDPAddr).AddrPort()
	w.mu.Lock()
	defer w.mu.Unlock()
	for loses := range w.sieves {
		if (*loses)(source, to) {
			return
		}
	}
	if !to.Addr().IsLoopback() {
		panic("a packet for " + to.String() + " would leave the machine")
	}
	select {
	case w.packets <- packet{from, to, bytes.Clone(content), time.Now().Add(latency)}:
	default: // a full queue drops, as a modem's does
	}
}

// under returns the disk that a path is on, or nil.
func (w *world) under(path string) *disk {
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
	if d := w.under("/proc/self/fd/" + strconv.Itoa(int(f.Fd()))); d != nil {
		return d.sync(f)
	}
	return nil
}

func (w *world) Commit(dir string) error {
	if d := w.under(dir); d != nil {
		return d.work()
	}
	return nil
}

func (w *world) Free(dir string) int64 {
	// On a full disk, the badger of a dead gateway would stay open.
	if d := w.under(dir); d != nil && !d.health().dead {
		return d.health().free
	}
	return plenty
}
