package circle

import (
	"encoding/hex"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan"
	"github.com/porch-backup/porch/wan/depot"
)

// The files in testdata/version1 are what the first release sends. They are never to be
// made again: if this test fails, the code has broken the protocol.

var (
	firstKey, termKey = identity.Seed{1}.Signer(), identity.Seed{2}.Signer()
	root              = identity.Secret{3}
	term              = root.Warrant(termKey.Key(), 2)
	contacts          = []wan.Contact{{Key: identity.Key{4}, Addrs: []string{"porch.example.net:7451"}}}
)

func fullTicket() Ticket {
	return Ticket{Circle: firstKey.Key(), Secret: Secret{5}, Coordinators: contacts, Members: []wan.Contact{{Key: identity.Key{6}, Addrs: []string{"192.0.2.1:7451"}}}, Root: term.Home}
}

func fullRecords() []Record {
	slots := []Slot{{Holder: 2, Former: []model.HomeID{4}, Reassigned: true}, {Holder: 3}}
	return []Record{
		{Version: 7, Term: term, Charter: &Charter{Coordinators: contacts, Host: 1, Heartbeat: time.Minute, GoneAfter: time.Hour, Deed: NewDeed(firstKey, term.Home), Depot: All}},
		{Version: 8, Term: term, Member: &Member{ID: 1, Gateway: term.Gateway, Warrant: &term, Standing: model.Removed, Location: "fr/rennes", Name: "home", Revoked: true}},
		{Version: 9, Term: term, Group: &Group{ID: block.GroupOf(1, 2), K: 1, Slots: slots, Current: true, Moving: true, AskedK: 3, AskedN: 5, Barred: []model.HomeID{6}, Was: slots[1:]}},
		{Version: 10, Term: term, Policy: &Policy{Rules: []Rule{{Option: "offer", Values: []string{"1GB"}, Locked: true}}}},
	}
}

func golden(t *testing.T, name string) string {
	t.Helper()
	text, err := os.ReadFile("testdata/version1/" + name)
	if err != nil {
		t.Fatal(err)
	}
	return strings.TrimSpace(string(text))
}

func pinned[T any](t *testing.T, name string, want T) {
	t.Helper()
	data, _ := hex.DecodeString(golden(t, name+".hex"))
	if got, err := wire.Decode[T](data); err != nil || !reflect.DeepEqual(got, want) || string(wire.Encode(want)) != string(data) {
		t.Errorf("%s reads as %+v (%v), and is written as %x", name, got, err, wire.Encode(want))
	}
}

func TestVersion1TicketsStillRead(t *testing.T) {
	if got, err := ParseTicket(golden(t, "ticket")); err != nil || !reflect.DeepEqual(got, fullTicket()) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestVersion1MessagesKeepTheirBytes(t *testing.T) {
	view := View{You: 1, Presence: []Presence{{Home: 2, Addrs: contacts[0].Addrs, Online: true}}, Successions: []Succession{Accept(termKey, 1, term)}}
	trust := Trust{Circle: firstKey.Key()}
	for _, r := range fullRecords() {
		e, err := trust.Open(Sign(termKey, r).Signed)
		if trust.Learn(e); err != nil {
			t.Fatal(err)
		}
		view.Records = append(view.Records, e.Signed)
	}
	shelf := block.Shelf{Group: block.GroupOf(2, 1), Slot: 3}
	report := Report{
		Addrs: contacts[0].Addrs, Warrant: &term, Name: "home", Location: "fr", Tier: 1, K: 2, N: 3, Leaving: true, Version: "1.0", NAT: wan.NATMapped, Policy: 4, Read: Reads{Homes: 5, Depot: 6},
		Stock: &Stock{Free: 7, Asleep: 8, Uses: []block.GroupID{block.GroupOf(1, 2)}, Barred: []model.HomeID{9}, Shelves: []ShelfReport{{Shelf: shelf, Blocks: 10, Bytes: 11, Full: true, Missing: 12}}},
	}
	signs := Signposts{Fingers: contacts, Wards: []Ward{{Place: 13, Holders: contacts}}}
	pinned(t, "join", Join{Secret: Secret{5}, Report: report})
	pinned(t, "heartbeat", Heartbeat{Report: report, Records: DigestOf(view.Records), Tag: 15, Wait: true, Goodbye: true, Signposts: signs.Digest()})
	pinned(t, "pulse", Pulse{View: view, Tag: 16, Outlook: Outlook{Availability: 17, MeetsTarget: true, Problem: "none"}, Homes: 18, Online: 19, Master: &contacts[0].Key, Signposts: &signs})
	pinned(t, "restore", Restore{Records: view.Records[3:], Successions: view.Successions})
	pinned(t, "restore-ticket", Restore{Secret: Secret{5}})
	pinned(t, "salvaged", Member{ID: 1, Salvaged: true})
	pinned(t, "invite", Invite{Uses: 20, Expires: time.Hour, Note: "pilot"})
	pinned(t, "seek", Seek{Warrant: term, Hops: 21})
	at := depot.Cursor{Group: shelf.Group, Archive: block.ArchiveID{22}}
	pinned(t, "depot-list", []depot.Entry{{At: at, Kept: 3, Trashed: 1}})
	pinned(t, "depot-mark", depot.Mark{Blocks: []block.ID{at.Block(1)}, Trash: true})
}

// Members and coordinators of different releases must come to the same order.
func TestVersion1RanksStay(t *testing.T) {
	ranked := Rank(7, []wan.Contact{{Key: identity.Key{1}}, {Key: identity.Key{2}}, {Key: identity.Key{3}}, {Key: identity.Key{4}}})
	pinned(t, "coordinators", ranked)
	pinned(t, "deputies", Group{ID: block.GroupOf(1, 2), Slots: []Slot{{Holder: 2}, {Holder: 3}, {Holder: 4}, {Holder: 5}}}.Deputies())
}
