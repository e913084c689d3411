// Package dnssd lets a program lend package lan a full mDNS browser. Package lan
// cannot import one: porchd links it too, never browses, and has no room to spare.
package dnssd

import (
	"context"
	"net"
	"net/netip"
)

// Instance is one announced instance of a service.
type Instance struct {
	Text      []string // its TXT record
	Addresses []netip.AddrPort
}

// Browser asks for a service, such as "_porch._tcp", on some interfaces, and
// listens on the mDNS port for the answers. It may call found from several
// goroutines, and returns after the last call, once ctx has ended.
type Browser func(ctx context.Context, service string, interfaces []net.Interface, found func(Instance))

var registered Browser

// Register sets the program's browser. Call it only from an init function.
func Register(b Browser) { registered = b }

// HasBrowser reports whether the program has registered one.
func HasBrowser() bool { return registered != nil }

// Browse uses the registered browser. Without one it returns at once.
func Browse(ctx context.Context, service string, interfaces []net.Interface, found func(Instance)) {
	if registered != nil {
		registered(ctx, service, interfaces, found)
	}
}
