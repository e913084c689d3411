package coordinator

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
)

// way leads through a coordinator's gate, as from a key at an address.
type way struct{ http.Handler }

func (n *node) from(key identity.Key, addr string) way {
	return way{n.handler(func(*http.Request) (identity.Key, netip.AddrPort) { return key, netip.MustParseAddrPort(addr + ":1") })}
}

func (w way) RoundTrip(r *http.Request) (*http.Response, error) {
	answer := httptest.NewRecorder()
	w.ServeHTTP(answer, r)
	return answer.Result(), nil
}

// withLiar runs a test in a settled circle whose last home is the test's to speak for.
func withLiar(t *testing.T, homes int, change func(*Config), test func(w *world, n *node, honest []*gateway, liar *gateway)) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		w.change = change
		n := w.startMany(1)[0]
		all := w.enrol(n, homes, twoOfThree)
		time.Sleep(2*beat + time.Second)
		all[homes-1].away.Store(true)
		test(w, n, all[:homes-1], all[homes-1])
	})
}

func asItIs(*Config) {}

func (g *gateway) say(w *world, n *node, change func(*circle.Report)) (circle.Pulse, error) {
	report, stock := g.report, *g.report.Stock
	report.Stock = &stock
	change(&report)
	return circle.CallHeartbeat.Do(w.Context(), n.from(g.key, "192.0.2.1"), circle.Heartbeat{Report: report})
}

func unchanged(*circle.Report) {}

func TestAFloodOfCallsIsRefusedAndCostsNoOtherMemberItsTurn(t *testing.T) {
	withLiar(t, 4, asItIs, func(w *world, n *node, honest []*gateway, liar *gateway) {
		served := 0
		for range 2 * callLimit.burst {
			if _, err := liar.say(w, n, unchanged); err == nil {
				served++
			} else if !errors.Is(err, wire.Unavailable) {
				w.Fatal(err)
			}
		}
		if served != callLimit.burst {
			w.Errorf("%d calls were served at once", served)
		}
		// However much news there is, a gateway that lets its heartbeats be held is never refused.
		for i := range 4 * callLimit.burst {
			if _, err := circle.CallHeartbeat.Do(w.Context(), n.from(honest[0].key, "192.0.2.1"), circle.Heartbeat{Report: honest[0].report, Wait: true}); err != nil {
				w.Fatalf("heartbeat %d: %v", i, err)
			}
		}
	})
}

func TestStalledAndOversizedRequestsCostOnlyTheirSender(t *testing.T) {
	withLiar(t, 4, asItIs, func(w *world, n *node, honest []*gateway, liar *gateway) {
		send := func(body io.Reader) error {
			req, _ := wire.NewRequest(w.Context(), http.MethodPost, string(circle.CallHeartbeat), body)
			_, err := wire.Send(n.from(liar.key, "192.0.2.1"), req)
			return err
		}
		if err := send(bytes.NewReader(make([]byte, maxRequest+1))); !errors.Is(err, wire.TooLarge) {
			w.Errorf("a long request gave %v", err)
		}
		stalled, end := io.Pipe()
		defer end.Close()
		for range maxUnderWay {
			go func() { _ = send(stalled) }()
		}
		synctest.Wait()
		if _, err := liar.say(w, n, unchanged); !errors.Is(err, wire.Unavailable) {
			w.Errorf("one call too many gave %v", err)
		}
		if _, err := honest[0].say(w, n, unchanged); err != nil {
			w.Error(err)
		}
	})
}

func TestWrongTicketsAndForgedRecordsShutOnlyTheirAddressOutForAWhile(t *testing.T) {
	withLiar(t, 2, asItIs, func(w *world, n *node, honest []*gateway, _ *gateway) {
		secret, settled := w.ticket(n, 2), Revision(len(w.store.since(0)))
		join := func(addr string, secret circle.Secret) error {
			g := newGateway()
			_, err := circle.CallJoin.Do(w.Context(), n.from(g.key, addr), circle.Join{Secret: secret, Report: g.report})
			return err
		}
		forged := circle.Sign(identity.NewSigner(), circle.Record{Version: 9, Policy: &circle.Policy{}}).Signed
		for range refusalLimit.burst / 2 {
			_, err := circle.CallRestore.Do(w.Context(), n.from(identity.Key{1}, "192.0.2.1"), circle.Restore{Records: []circle.Signed{forged}})
			if wrong := join("192.0.2.1", circle.NewSecret()); !errors.Is(wrong, wire.Forbidden) || !errors.Is(err, wire.Invalid) {
				w.Fatal(wrong, err)
			}
		}
		if err := join("192.0.2.1", secret); !errors.Is(err, wire.Unavailable) || len(w.store.since(settled)) > 0 {
			w.Errorf("the next from that address gave %v, and the store has %v", err, w.store.since(settled))
		}
		elsewhere := netip.MustParseAddrPort("198.51.100.1:1")
		for n.limiter.bucketAt(elsewhere) == n.limiter.bucketAt(netip.MustParseAddrPort("192.0.2.1:1")) {
			elsewhere = netip.AddrPortFrom(elsewhere.Addr().Next(), 1)
		}
		_, err := honest[0].say(w, n, unchanged) // a member behind the same NAT
		err = errors.Join(err, join(elsewhere.Addr().String(), secret))
		time.Sleep(time.Second)
		if err = errors.Join(err, join("192.0.2.1", secret)); err != nil {
			w.Error(err)
		}
		_, err = circle.CallRestore.Do(w.Context(), n.from(honest[0].key, "192.0.2.1"), circle.Restore{Records: make([]circle.Signed, circle.RestorePage+1)})
		if !errors.Is(err, wire.TooLarge) {
			w.Errorf("too many records gave %v", err)
		}
	})
}

func TestAMemberThatKeepsChangingItsMindIsRationed(t *testing.T) {
	withLiar(t, 6, asItIs, func(w *world, n *node, _ []*gateway, liar *gateway) {
		settled, addrs := Revision(len(w.store.since(0))), map[string]bool{}
		for i := range 500 { // in ten heartbeats
			_, _ = liar.say(w, n, func(r *circle.Report) {
				r.Name, r.Addrs, r.K, r.N = fmt.Sprint(i), []string{fmt.Sprint("192.0.2.1:", i)}, 1, 2+i%2
			})
			h, _ := n.Home(liar.id)
			addrs[h.Addresses[0]] = true
			time.Sleep(beat / 50)
		}
		writes := map[string]int{}
		for _, write := range slices.Concat(w.store.since(settled)...) {
			writes[write.Key]++
		}
		h, _ := n.Home(liar.id)
		if writes[numbered(recordKey, uint64(liar.id))] > editLimit.burst+1 || writes[numbered(historyKey, uint64(liar.id))] > saveLimit.burst+1 ||
			len(addrs) > addressLimit.burst+3 || len(n.homes[liar.id].groups) > newGroupLimit.burst+6 || !strings.Contains(h.Problem, "too many new groups") {
			w.Errorf("it had %d addresses and %d groups (%s), and wrote %v", len(addrs), len(n.homes[liar.id].groups), h.Problem, writes)
		}
		// What a thief has used up does not delay the home's recovery.
		next := identity.NewSigner().Key()
		if _, err := n.admit(w.Context(), next, circle.Report{Warrant: new(liar.secret.Warrant(next, 2))}); err != nil || !n.IsMember(next) || n.IsMember(liar.key) {
			w.Errorf("recovering gave %v", err)
		}
	})
}

func TestFalseShelvesNeitherListTheFleetNorSpoilItsSums(t *testing.T) {
	withLiar(t, 120, func(c *Config) { c.SmallCircle = 1 }, func(w *world, n *node, honest []*gateway, liar *gateway) {
		first, _ := liar.say(w, n, unchanged)
		learnt := map[model.HomeID]bool{}
		for some := range slices.Chunk(honest, 20) {
			pulse, err := liar.say(w, n, func(r *circle.Report) {
				r.Stock.Free = math.MaxInt64
				for _, g := range some {
					r.Stock.Shelves = append(r.Stock.Shelves, circle.ShelfReport{Shelf: block.Shelf{Group: block.GroupOf(g.id, 1)}, Blocks: -1, Bytes: math.MaxInt64, Missing: -1000})
				}
			})
			if err != nil {
				w.Fatal(err)
			}
			for _, p := range pulse.View.Presence {
				learnt[p.Home] = true
			}
		}
		if len(learnt) > len(first.View.Presence)+strayOwnerLimit.burst || len(learnt) < strayOwnerLimit.burst {
			w.Errorf("it knew %d homes, and learnt of %d", len(first.View.Presence), len(learnt))
		}
		if s := n.Status(); s.HeldBytes <= 0 || s.HeldBytes > 2*maxBytes || s.FreeBytes < 0 || s.RepairBacklog != 0 {
			w.Errorf("the fleet has %+v", s.Summary)
		}
	})
}

func TestFalseAccusationsMoveOnlySoManyOfTheAccusersOwnSlots(t *testing.T) {
	withLiar(t, 50, asItIs, func(w *world, n *node, honest []*gateway, liar *gateway) {
		before, _ := n.Home(honest[0].id)
		for range 30 {
			h, _ := n.Home(liar.id)
			if _, err := liar.say(w, n, func(r *circle.Report) { r.Stock.Barred = h.Groups[0].Holders }); err != nil {
				w.Fatal(err)
			}
			time.Sleep(time.Second)
		}
		g, _ := n.Group(block.GroupOf(liar.id, 1))
		if after, _ := n.Home(honest[0].id); len(g.Barred) != maxBarred || !slices.Equal(before.Groups[0].Holders, after.Groups[0].Holders) {
			w.Errorf("it barred %d, and another's holders went from %v to %v", len(g.Barred), before.Groups[0].Holders, after.Groups[0].Holders)
		}
	})
}

func TestAMembersTicketsAreBoundedAndEndWithItsMembership(t *testing.T) {
	withLiar(t, 2, func(c *Config) { c.MembersInvite = true }, func(w *world, n *node, _ []*gateway, liar *gateway) {
		var kept circle.Ticket
		for i := range maxTickets + 1 {
			text, err := n.inviteFor(w.Context(), liar.key, circle.DefaultInvite())
			if i == 0 {
				kept, _ = circle.ParseTicket(text)
			} else if errors.Is(err, wire.Forbidden) != (i == maxTickets) {
				w.Fatalf("ticket %d gave %v", i, err)
			}
		}
		if err := n.Remove(w.Context(), liar.id); err != nil {
			w.Fatal(err)
		}
		if _, err := n.join(w.Context(), liar.key, circle.Join{Secret: kept.Secret, Report: liar.report}); !errors.Is(err, wire.Forbidden) {
			w.Errorf("coming back with its own ticket gave %v", err)
		}
	})
}

func TestAStolenGatewaysTicketsEndWithItsHomesRecovery(t *testing.T) {
	withLiar(t, 2, func(c *Config) { c.MembersInvite = true }, func(w *world, n *node, _ []*gateway, stolen *gateway) {
		text, err := n.inviteFor(w.Context(), stolen.key, circle.DefaultInvite())
		kept, _ := circle.ParseTicket(text)
		next := identity.NewSigner()
		if err := errors.Join(err, n.succeed(w.Context(), circle.Accept(next, stolen.id, stolen.secret.Warrant(next.Key(), 2)))); err != nil {
			w.Fatal(err)
		}
		if err := newGateway().join(w.Context(), n, kept.Secret); !errors.Is(err, wire.Forbidden) {
			w.Errorf("joining with its ticket gave %v", err)
		}
	})
}

func TestRemovedHoldersStayOnRecordUntilTheirSlotsAreRebuilt(t *testing.T) {
	withLiar(t, 8, asItIs, func(w *world, n *node, _ []*gateway, owner *gateway) {
		before, _ := n.Group(block.GroupOf(owner.id, 1))
		for _, slot := range before.Slots {
			if err := n.Remove(w.Context(), slot.Holder); err != nil {
				w.Fatal(err)
			}
			time.Sleep(beat / 2)
		}
		after, _ := n.Group(before.ID)
		for i, slot := range after.Slots {
			if was := before.Slots[i].Holder; slot.Holder == was || !slices.Contains(slot.Former, was) {
				w.Errorf("slot %d went from home %d to %+v", i, was, slot)
			}
		}
	})
}
