// Package macperm tells which of its privacy permissions macOS denies this process.
//
// A launch agent needs its own, whatever Terminal has been given, and macOS has no
// call that asks. So a Probe tries what they guard, and reads the errors, as
// Apple's technote TN3179 and other backup programs' users describe them. The
// decisions are tested; System has never run on a Mac.
package macperm

import (
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"syscall"
	"time"
)

// Probe is the calls that macOS may deny. A nil Probe finds nothing denied.
type Probe struct {
	Home      string
	List      func(path string) error // reads from a folder
	Multicast func() error            // sends one packet to the local network
	Dial      func(ctx context.Context, address string) error
	Networks  func() []netip.Prefix // that this computer is on
}

// System returns the real Probe on macOS, and nil elsewhere.
func System() *Probe {
	if runtime.GOOS != "darwin" {
		return nil
	}
	home, _ := os.UserHomeDir()
	return &Probe{Home: home, List: list, Multicast: multicast, Dial: dial, Networks: networks}
}

// guarded are folders in a home folder that macOS keeps from programs.
var guarded = []string{
	"Desktop", "Documents", "Downloads", "Pictures/Photos Library.photoslibrary",
	"Library/Mail", "Library/Messages", "Library/Safari", "Library/Mobile Documents",
}

// DeniedFolders returns the roots of a backup, and the guarded folders that it
// includes, that macOS will not show.
func (p *Probe) DeniedFolders(roots []string, includes func(path string) bool) (denied []string) {
	if p == nil {
		return nil
	}
	paths := slices.Clone(roots)
	for _, name := range guarded {
		if path := filepath.Join(p.Home, name); includes(path) && !slices.Contains(paths, path) {
			paths = append(paths, path)
		}
	}
	// A folder's own permissions give EACCES instead.
	return slices.DeleteFunc(paths, func(path string) bool { return !errors.Is(p.List(path), syscall.EPERM) })
}

// MulticastRefused reports the first sign that the local network is denied. It is
// all there is to go by while the gateway's address is unknown.
func (p *Probe) MulticastRefused() bool {
	return p != nil && errors.Is(p.Multicast(), syscall.EHOSTUNREACH)
}

// LocalNetworkDenied reports whether macOS keeps this process from the gateway.
// A denial reads "no route to host", but so can a gateway that is off or in another
// house. A multicast, which needs no host to be there, tells them apart.
func (p *Probe) LocalNetworkDenied(ctx context.Context, gateway string) bool {
	if !p.MulticastRefused() {
		return false
	}
	// A VPN, or having no network, may stop multicasts too.
	err := p.Dial(ctx, gateway)
	failure, ok := errors.AsType[*net.OpError](err)
	if !ok || failure.Addr == nil || !errors.Is(err, syscall.EHOSTUNREACH) {
		return false
	}
	tried, _ := netip.ParseAddrPort(failure.Addr.String())
	return slices.ContainsFunc(p.Networks(), func(n netip.Prefix) bool { return n.Contains(tried.Addr()) })
}

func list(path string) error {
	dir, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0) // a root may be a FIFO
	if err != nil {
		return err
	}
	defer dir.Close()
	if _, err := dir.Readdirnames(1); !errors.Is(err, io.EOF) {
		return err
	}
	return nil
}

// multicast sends an mDNS query without questions, which nobody answers.
func multicast() error {
	conn, err := net.Dial("udp4", "224.0.0.251:5353")
	if err != nil {
		return err
	}
	defer conn.Close()
	var header [12]byte
	_, err = conn.Write(header[:])
	return err
}

func dial(ctx context.Context, address string) error {
	conn, err := (&net.Dialer{Timeout: 3 * time.Second}).DialContext(ctx, "tcp", address)
	if err != nil {
		return err
	}
	return conn.Close()
}

func networks() (prefixes []netip.Prefix) {
	addrs, _ := net.InterfaceAddrs()
	for _, addr := range addrs {
		if prefix, err := netip.ParsePrefix(addr.String()); err == nil {
			prefixes = append(prefixes, prefix)
		}
	}
	return prefixes
}
