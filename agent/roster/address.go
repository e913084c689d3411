package roster

import (
	"crypto/hmac"
	"crypto/sha256"
	"errors"
	"net"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/pasted"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/wan"
	"github.com/porch-backup/porch/wan/circle"
)

// address is what `porchd address` prints: how to reach one gateway, in or out of a circle.
type address struct {
	Gateway identity.Key `cbor:"1,keyasint"`
	Addrs   []string     `cbor:"2,keyasint"`
	// Token shows the gateway that its caller was given the address.
	Token callToken `cbor:"3,keyasint"`
}

type callToken [8]byte

const maxAddressAddrs = 3

var addressFormat = pasted.Format{Prefix: "dial", Version: 1, MaxLength: 2 << 10}

func (a address) contact() wan.Contact { return wan.Contact{Key: a.Gateway, Addrs: a.Addrs} }

func (a address) valid() bool {
	for _, addr := range a.Addrs {
		if _, _, err := net.SplitHostPort(addr); err != nil {
			return false
		}
	}
	return !a.Gateway.IsZero() && len(a.Addrs) > 0 && len(a.Addrs) <= maxAddrs
}

// callToken is the same after a restart, so that an address that was sent stays good.
func (r *Roster) callToken() callToken {
	seed := r.cfg.Gateway.Seed()
	mac := hmac.New(sha256.New, seed[:])
	mac.Write([]byte("porch call token 1"))
	return callToken(mac.Sum(nil))
}

// AddressAt returns the word with which a friend can call this gateway at some
// addresses, which come best first.
func (r *Roster) AddressAt(addrs []string) string {
	a := address{Gateway: r.cfg.Gateway.Key(), Addrs: addrs[:min(len(addrs), maxAddressAddrs)], Token: r.callToken()}
	return addressFormat.Encode(wire.Encode(a))
}

// parseAddress reads an address as people paste or type it.
func parseAddress(text string) (address, error) {
	body, err := addressFormat.Find(text)
	if err == nil {
		if a, err := wire.Decode[address](body); err == nil && a.valid() {
			return a, nil
		}
	}
	if errors.Is(err, wire.ErrNewer) {
		return address{}, wire.Invalid.Errorf("the address was made by a newer Porch; upgrade this one")
	}
	if _, err := circle.ParseTicket(text); err == nil {
		return address{}, wire.Invalid.Errorf("that is a ticket, which is for `porchd join`; ask the other home for what `porchd address` prints")
	}
	if errors.Is(err, pasted.ErrAbsent) {
		return address{}, wire.Invalid.Errorf("that is not a gateway's address: one begins with %q, and comes from `porchd address` in the other home", addressFormat.Prefix)
	}
	return address{}, wire.Invalid.Errorf("the address is cut short or mistyped; copy all of it again")
}
