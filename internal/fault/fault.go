// Package fault is the seam at which the fault campaign stands in for disks and
// lines. Every sync in Porch goes through it, so the campaign knows exactly what a
// power cut may take. So do the reads of stored archives and blocks, which it can fail.
package fault

import (
	"net"
	"net/netip"
	"os"
)

// World is a made-up set of disks and lines.
type World interface {
	// Sync takes the place of syncing a file or a folder.
	Sync(*os.File) error
	// Commit comes before each change to the store in a folder, and can refuse it.
	Commit(dir string) error
	// Free returns the free space under a folder.
	Free(dir string) int64
	// Send takes the place of sending a packet.
	Send(from *net.UDPConn, packet []byte, to netip.AddrPort)
}

var world World

// Install must come before anything else that the process does.
func Install(w World) { world = w }

// Installed reports whether the disks and lines are made up.
func Installed() bool { return world != nil }

// Sync makes a file's content, or a folder's names, durable.
func Sync(f *os.File) error {
	if world != nil {
		return world.Sync(f)
	}
	return f.Sync()
}

// Commit is World.Commit, or else allows the change.
func Commit(dir string) error {
	if world != nil {
		return world.Commit(dir)
	}
	return nil
}

// Free is World.Free, or else what was measured.
func Free(dir string, measured int64) int64 {
	if world != nil {
		return world.Free(dir)
	}
	return measured
}

// Sent reports whether a World has taken a packet.
func Sent(from *net.UDPConn, packet []byte, to netip.AddrPort) bool {
	if world != nil {
		world.Send(from, packet, to)
	}
	return world != nil
}
