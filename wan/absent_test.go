package wan

import (
	"errors"
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
)

func TestWaysToAnAbsentPeerAreBackedOff(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var a absences
		key := identity.NewSigner().Key()
		old := way{addr: netip.MustParseAddrPort("192.0.2.1:7451")}
		turns := 0
		for range 24 * 60 {
			if a.takeTurn(key, old, time.Time{}) {
				turns++
			}
			a.noteFailure(key)
			time.Sleep(time.Minute)
		}
		if turns < 48 || turns > 56 {
			t.Errorf("%d full dials in a day; want one every half hour, and a few more at first", turns)
		}
		a.takeTurn(key, old, time.Time{})
		time.Sleep(time.Second)
		if a.takeTurn(key, old, time.Time{}) {
			t.Error("a way was tried twice running")
		}
		if !a.takeTurn(key, way{addr: netip.MustParseAddrPort("192.0.2.2:7451")}, time.Time{}) {
			t.Error("a new address had to wait")
		}
		if !a.takeTurn(key, old, time.Now()) {
			t.Error("a way that has changed had to wait")
		}
	})
}

// longAbsent makes a node believe that it has just tried a peer which has been off for a day.
func (n *Node) longAbsent(peer Contact) {
	n.absences.noteFailure(peer.Key)
	n.absences.mu.Lock()
	n.absences.peers[peer.Key].since = time.Now().Add(-24 * time.Hour)
	n.absences.mu.Unlock()
	n.absences.takeTurn(peer.Key, way{addr: netip.MustParseAddrPort(peer.Addrs[0])}, time.Time{})
}

func TestAnAbsentPeerCostsOnePacketAndIsFoundAtOnce(t *testing.T) {
	t.Parallel()
	caller := start(t)
	gone := start(t)
	contact := gone.contact()
	gone.crash()
	caller.longAbsent(contact)
	if _, err := whoCall.Do(t.Context(), caller.Peer(contact), wire.None{}); !errors.Is(err, errNoAnswer) {
		t.Errorf("the call ended with %v", err)
	}
	if sent, _ := caller.Traffic(); sent != resetRequestSize+overhead4 {
		t.Errorf("it cost %d bytes", sent)
	}

	back := start(t)
	caller.longAbsent(back.contact())
	call(t, caller, back.contact())
}

func TestAnotherNodeAtAnAbsentPeersAddressIsNotDialledAgain(t *testing.T) {
	t.Parallel()
	caller := start(t)
	contact := Contact{Key: identity.NewSigner().Key(), Addrs: start(t).Addrs()}
	caller.longAbsent(contact)
	for range 2 {
		if _, err := whoCall.Do(t.Context(), caller.Peer(contact), wire.None{}); !errors.Is(err, identity.ErrWrongKey) {
			t.Fatalf("the call ended with %v", err)
		}
		if !caller.absences.isTaken(contact.Key, netip.MustParseAddrPort(contact.Addrs[0])) {
			t.Fatal("the other node was not remembered")
		}
	}
}
