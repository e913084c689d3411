// Package reachability judges whether a circle's homes will go on finding each other.
package reachability

import (
	"net/netip"
	"slices"
	"strings"

	"github.com/porch-backup/porch/internal/publicip"
)

// Line is how a home can be reached. Gateways tell each other.
type Line struct {
	// Dialable is set if a stranger can dial the home.
	Dialable bool `cbor:"1,keyasint,omitempty"`
	// Lasting is set if its household has given it a name or a fixed address.
	Lasting bool `cbor:"2,keyasint,omitempty"`
}

// Home is a home of the circle, by the name that a sentence gives it.
type Home struct {
	Title string
	Line
}

// Warning is two sentences for someone without a terminal.
type Warning struct{ Text, Advice string }

func (w Warning) String() string { return w.Text + " " + w.Advice }

func isName(addr string) bool {
	_, err := netip.ParseAddrPort(addr)
	return err != nil
}

func isPrivate(addr string) bool {
	parsed, err := netip.ParseAddrPort(addr)
	return err == nil && !publicip.Is(parsed.Addr())
}

// AllPrivate reports whether no address can be reached across the Internet.
func AllPrivate(addrs []string) bool {
	return !slices.ContainsFunc(addrs, func(addr string) bool { return !isPrivate(addr) })
}

// Guess judges a home that cannot be asked by the addresses that it last announced.
// Only a gateway behind a NAT lists private ones.
func Guess(addrs []string) Line {
	named := slices.ContainsFunc(addrs, isName)
	behindNAT := len(addrs) == 0 || slices.ContainsFunc(addrs, isPrivate)
	return Line{Dialable: named || !behindNAT, Lasting: named}
}

// OneAddress warns if only one home can be dialled, and its address may change.
func OneAddress(homes []Home) (Warning, bool) {
	dialable := slices.DeleteFunc(slices.Clone(homes), func(h Home) bool { return !h.Dialable })
	if len(dialable) != 1 || dialable[0].Lasting {
		return Warning{}, false
	}
	return Warning{
		Text: "The circle hangs on one address, which may change: only " + dialable[0].Title + " is known to take calls from outside.",
		Advice: "Put a dynamic DNS name or a fixed address into public_address there, or forward the port in a second home. " +
			"Otherwise a change of address can split the circle, until someone uses `porchd address` and `porchd call`.",
	}, true
}

// PrivateTicket warns if the addresses at which a ticket admits a home are all private.
func PrivateTicket(addrs []string) (Warning, bool) {
	if len(addrs) == 0 || !AllPrivate(addrs) {
		return Warning{}, false
	}
	return Warning{
		Text:   "The ticket has only private addresses (" + strings.Join(addrs, ", ") + "), so it does not work across the Internet.",
		Advice: "In the home that coordinates, forward the port and put its public address or name into public_address. Then make a new ticket.",
	}, true
}
