package lan

import (
	"net/netip"
	"testing"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/lab/pinned"
	"github.com/porch-backup/porch/internal/wire"
)

var testRecords = records{key: identity.Key{1}, port: 7450, hosts: []netip.Addr{netip.MustParseAddr("192.168.1.1"), netip.MustParseAddr("fd00::1")}}

func TestPairingIsAsReleased(t *testing.T) {
	code, err := ParseCode("0400-0082-0C20-A1G7-104G-NQG6")
	if err != nil {
		t.Fatal(err)
	}
	gateway, device := identity.Key{1}, identity.Key{2}
	asked, answered := code.prove(byDevice, gateway, device), code.prove(byGateway, gateway, device)
	home, warrant := identity.Home{Key: identity.Key{3}, Recovery: []byte{4}, Signature: identity.Signature{5}}, identity.Secret{6}.Warrant(gateway, 7)
	leave := identity.Secret{6}.Signer().Sign(forTakeover, takeoverMessage(gateway, device, "name"))
	enrol := Enrol{Name: "name", Fallback: "fallback", Claim: &Claim{Home: home, Warrant: warrant, SealKey: identity.SealKey{8}}, Ticket: "ticket", Takeover: &leave}
	pinned.Call(t, callHello, helloRequest{Proof: asked}, helloAnswer{Proof: answered, Hello: Hello{Home: &home, Vaults: []archive.Vault{"laptop"}}})
	pinned.Call(t, callLocate, pairingRequest[Locate]{asked, Locate{Ticket: "ticket", Probe: warrant}}, Located{Generation: 9})
	pinned.Call(t, callEnrol, pairingRequest[Enrol]{asked, enrol}, Enrolled{Vault: "laptop", Home: home})
	pinned.Bytes(t, "mdns:question", serviceQuestion())
	pinned.Bytes(t, "mdns:answer", testRecords.answer(recordTTL, nil))
}

func TestTheDeviceProtocolIsAsReleased(t *testing.T) {
	name := archive.Name{Kind: archive.Data, Hash: archive.Hash{1}}
	names := vaultRequest[[]archive.Name]{"laptop", []archive.Name{name}}
	ids := func(slot uint8) []block.ID {
		return []block.ID{{Shelf: block.Shelf{Group: 2, Slot: slot}, Archive: block.ArchiveID{3}}}
	}
	pinned.Bytes(t, "paths", []byte(serverName+archivePath("laptop", name)+blockPath(ids(1)[0])))
	pinned.Call(t, callStatus, vaultRequest[wire.None]{Vault: "laptop"}, Status{
		Bytes:   archive.Bytes{Unreachable: 1, Buffered: 2, Offsite: 3, Safe: 4, Offloaded: 5},
		Waiting: "why", ArchiveSize: 6, MaxArchiveSize: 7, K: 8, N: 9, HomesOnline: 10, HomesCanBeLost: 11, Circle: "ticket", TrashBytes: 12,
	})
	pinned.Call(t, callList, vaultRequest[archive.Name]{"laptop", name},
		Listing{Archives: []archive.Info{{Name: name, Size: 7, Number: 8, Stage: archive.Safe, Local: true}}, Partial: true})
	for _, call := range []wire.Call[vaultRequest[[]archive.Name], wire.None]{callDelete, callWant, callDone, callRecheck} {
		pinned.Call(t, call, names, wire.None{})
	}
	pinned.Call(t, callPoll, HoldPoll{Size: 1, Free: 2, Digest: block.Digest{3}, Wait: true}, HoldWork{Take: ids(1), Return: ids(2), Drop: ids(3), Inventory: true})
	pinned.Call(t, callReport, HoldReport{Stored: [][]byte{{1}}, Gone: ids(2), Rejected: ids(3)}, wire.None{})
	pinned.Call(t, callCompare, Inventory{After: ids(1)[0], Blocks: ids(2), Last: true}, Difference{Unknown: ids(3), Doubled: ids(4)})
}
