package coordinator

import (
	"bytes"
	"context"
	"errors"
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan"
	"github.com/porch-backup/porch/wan/circle"
)

// fuzzCircle is the same four homes with their groups, each time that it is opened.
type fuzzCircle struct {
	commits  [][]Write
	gateways []*gateway
	ticket   circle.Secret
}

func (fuzzCircle) open(t testing.TB, commits [][]Write) (*node, error) {
	first, store := identity.Seed{1}.Signer(), &memory{commits: slices.Clone(commits)}
	c, err := Open(t.Context(), Config{
		Keys: Keys{Circle: first.Key(), Signer: first}, Store: store, Heartbeat: beat, GoneAfter: model.DefaultGoneAfter, MembersInvite: true,
		Contact: func() wan.Contact { return wan.Contact{Key: identity.Key{1}} },
	})
	if err == nil {
		c.started = time.Now().Add(-time.Hour) // so that it plans for silent homes too
	}
	return &node{Coordinator: c, link: &link{memory: store}}, err
}

func newFuzzCircle(f *testing.F) (fc fuzzCircle) {
	n, err := fc.open(f, [][]Write{{write(keyOf(fc.ticket), invitation{Uses: 9, Expires: 1 << 40})}})
	for i := range byte(4) {
		g := &gateway{key: identity.Seed{2, i}.Signer().Key(), secret: identity.Secret{i}}
		g.report = circle.Report{Addrs: []string{"192.0.2.1:7451"}, Warrant: new(g.secret.Warrant(g.key, 1)), K: 2, N: 3, Stock: &circle.Stock{Free: 1e12}}
		err, fc.gateways = errors.Join(err, g.join(f.Context(), n, fc.ticket)), append(fc.gateways, g)
	}
	if err := errors.Join(err, n.round(f.Context())); err != nil {
		f.Fatal(err)
	}
	fc.commits = n.link.since(0)
	return fc
}

// FuzzCalls lets a member or a stranger say anything. The coordinator must still plan,
// keep another home's record, and store only what it can load again.
func FuzzCalls(f *testing.F) {
	fc := newFuzzCircle(f)
	g, next := fc.gateways[1], identity.Seed{3}.Signer()
	routes := []string{
		string(circle.CallJoin), string(circle.CallHeartbeat), string(circle.CallInvite), string(circle.CallRestore),
		string(circle.CallRemove), string(circle.CallFind), string(callGossip),
	}
	report := g.report
	report.Name, report.Location, report.N, report.Stock = "home", "fr/rennes", 2, &circle.Stock{
		Free: 1, Uses: []block.GroupID{block.GroupOf(g.id, 1)}, Barred: []model.HomeID{3}, Shelves: []circle.ShelfReport{{Shelf: block.Shelf{Group: block.GroupOf(1, 1)}, Blocks: 1, Bytes: 1, Missing: 1}},
	}
	n, _ := fc.open(f, fc.commits)
	restore := circle.Restore{Records: n.view(n.homes[g.id]).Records[:3], Successions: []circle.Succession{circle.Accept(next, g.id, g.secret.Warrant(next.Key(), 2))}}
	for i, body := range [][]byte{
		wire.Encode(circle.Join{Report: circle.Report{Name: "new"}}), wire.Encode(circle.Heartbeat{Report: report}), wire.Encode(circle.DefaultInvite()),
		wire.Encode(restore), wire.Encode(1), wire.Encode(report.Warrant), wire.Encode(cursor{1, 1}),
	} {
		f.Add(uint8(i), true, body)
		f.Add(uint8(i), false, body)
	}
	f.Fuzz(func(t *testing.T, route uint8, member bool, body []byte) {
		n, _ := fc.open(t, fc.commits)
		for _, g := range fc.gateways {
			_, _ = n.admit(t.Context(), g.key, g.report)
		}
		before, caller := n.homes[1].entry.Signed.Signature, identity.Key{9}
		if member {
			caller = g.key
		}
		ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond) // a heartbeat may ask to be held
		defer cancel()
		req, _ := wire.NewRequest(ctx, http.MethodPost, routes[int(route)%len(routes)], bytes.NewReader(body))
		_, _ = n.from(caller, "192.0.2.1").RoundTrip(req)
		err := n.round(t.Context())
		if _, again := fc.open(t, n.link.since(0)); err != nil || again != nil || n.homes[1].entry.Signed.Signature != before {
			t.Errorf("planning gave %v, and loading %v; home 1 is %+v", err, again, n.homes[1].member())
		}
		if s := n.Status(); min(s.FreeBytes, s.HeldBytes, int64(s.RepairBacklog), s.ReadFromHomes) < 0 {
			t.Errorf("the sums are %+v", s.Summary)
		}
	})
}

// FuzzStoredValue has one more value in the store, as a backup could bring it. A record
// is signed with the circle's key, as a thief could.
func FuzzStoredValue(f *testing.F) {
	fc := newFuzzCircle(f)
	for _, w := range slices.Concat(fc.commits...) {
		body, _ := wire.Unframe(storeVersion, w.Value)
		if signed, _ := wire.Decode[circle.Signed](body); w.Key[0] == recordKey[0] {
			body = signed.Body
		}
		f.Add(w.Key, body)
	}
	f.Fuzz(func(t *testing.T, key string, body []byte) {
		if key != "" && key[0] == recordKey[0] {
			body = wire.Encode(circle.Signed{Body: body, Signature: identity.Seed{1}.Signer().Sign("circle record 1", body)})
		}
		n, err := fc.open(t, append(slices.Clone(fc.commits), []Write{{Key: key, Value: wire.Frame(storeVersion, body)}}))
		if err != nil {
			return
		}
		for _, g := range fc.gateways {
			_, _ = n.heartbeat(t.Context(), g.key, circle.Heartbeat{Report: g.report})
		}
		_, _, _ = n.round(t.Context()), n.Status(), n.Tickets()
		if _, err := fc.open(t, n.link.since(0)); err != nil {
			t.Errorf("what it then stored does not load: %v", err)
		}
	})
}
