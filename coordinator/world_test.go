package coordinator

import (
	"context"
	"crypto/rand"
	"errors"
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan"
	"github.com/porch-backup/porch/wan/circle"
)

// memory is a store that works under testing/synctest, and remembers every commit.
type memory struct {
	mu      sync.Mutex
	commits [][]Write
	grown   wake.Signal
}

func (m *memory) since(after Revision) [][]Write {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.Clone(m.commits[after:])
}

func (m *memory) Load(_ context.Context, visit func(string, []byte) error) (Revision, error) {
	commits, values := m.since(0), map[string][]byte{}
	for _, w := range slices.Concat(commits...) {
		values[w.Key] = w.Value
	}
	for _, key := range slices.Sorted(maps.Keys(values)) {
		if err := visit(key, values[key]); err != nil {
			return 0, err
		}
	}
	return Revision(len(commits)), nil
}

func (m *memory) Commit(_ context.Context, seen Revision, writes []Write) (Revision, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, other := range slices.Concat(m.commits[seen:]...) {
		if slices.ContainsFunc(writes, func(w Write) bool { return w.Key == other.Key }) {
			return seen, ErrConflict
		}
	}
	if writes = slices.DeleteFunc(slices.Clone(writes), func(w Write) bool { return w.Guard }); len(writes) == 0 {
		return seen, nil
	}
	m.commits = append(m.commits, writes)
	m.grown.Fire()
	return Revision(len(m.commits)), nil
}

func (m *memory) Watch(ctx context.Context, after Revision, visit func(Revision, []Write) error) error {
	for {
		grown := m.grown.Next()
		for _, writes := range m.since(after) {
			after++
			if err := visit(after, writes); err != nil {
				return err
			}
		}
		if !wake.Wait(ctx, time.Hour, grown) {
			return ctx.Err()
		}
	}
}

// link is one coordinator's way to the store. A stale one learns of another's
// commit only by running into it.
type link struct {
	*memory
	cut, stale atomic.Bool
	refreshed  wake.Signal
}

func (l *link) Commit(ctx context.Context, seen Revision, writes []Write) (Revision, error) {
	if l.cut.Load() {
		return seen, errors.New("cut off")
	}
	at, err := l.memory.Commit(ctx, seen, writes)
	if err != nil || at != seen {
		l.stale.Store(false)
		l.refreshed.Fire()
	}
	return at, err
}

func (l *link) Watch(ctx context.Context, after Revision, visit func(Revision, []Write) error) error {
	return l.memory.Watch(ctx, after, func(at Revision, writes []Write) error {
		for next := l.refreshed.Next(); l.stale.Load() && wake.Wait(ctx, time.Hour, next); next = l.refreshed.Next() {
		}
		return visit(at, writes)
	})
}

const beat = time.Minute

// world is coordinators on one store, with the clock of testing/synctest.
type world struct {
	*testing.T
	store  memory
	circle identity.Signer
	change func(*Config)
	// deaf keeps the coordinators from hearing each other.
	deaf  atomic.Bool
	nodes sync.Map // key to *node
}

type node struct {
	*Coordinator
	link *link
	ctx  context.Context
	stop func()
}

func newWorld(t *testing.T) *world {
	return &world{T: t, circle: identity.NewSigner(), change: func(*Config) {}}
}

func (w *world) node(key identity.Key) *node {
	if n, ok := w.nodes.Load(key); ok && n.(*node).ctx.Err() == nil {
		return n.(*node)
	}
	return nil
}

type peerTransport struct {
	w        *world
	from, to identity.Key
}

func (f peerTransport) RoundTrip(r *http.Request) (*http.Response, error) {
	mux, answer, n := wire.NewMux(), httptest.NewRecorder(), f.w.node(f.to)
	callGossip.Handle(mux, func(r *http.Request, after cursor) (gossip, error) {
		return n.cluster.serveGossip(r.Context(), f.from, after)
	})
	if n != nil && !f.w.deaf.Load() {
		if mux.ServeHTTP(answer, r); n.ctx.Err() == nil {
			return answer.Result(), nil
		}
	}
	<-r.Context().Done()
	return nil, r.Context().Err()
}

func (w *world) start(key identity.Key) *node {
	ctx, cancel := context.WithCancel(w.Context())
	n := &node{link: &link{memory: &w.store}, ctx: ctx}
	cfg := Config{
		Keys: Keys{Circle: w.circle.Key(), Signer: w.circle}, Store: n.link, Heartbeat: beat, GoneAfter: model.DefaultGoneAfter, Fatal: func(err error) { w.Error(err) },
		Contact: func() wan.Contact { return wan.Contact{Key: key} },
		Peer:    func(to wan.Contact) http.RoundTripper { return peerTransport{w, key, to.Key} },
	}
	w.change(&cfg)
	var err error
	if n.Coordinator, err = Open(ctx, cfg); err != nil {
		w.Fatal(err)
	}
	var run sync.WaitGroup
	run.Go(func() { n.Run(ctx) })
	n.stop = func() { cancel(); run.Wait() }
	w.Cleanup(n.stop)
	w.nodes.Store(key, n)
	return n
}

func (w *world) startMany(count int) (nodes []*node) {
	for range count {
		nodes = append(nodes, w.start(identity.NewSigner().Key()))
	}
	return nodes
}

func (w *world) ticket(n *node, uses int) circle.Secret {
	text, err := n.Invite(w.Context(), circle.Invite{Uses: uses, Expires: time.Hour})
	ticket, bad := circle.ParseTicket(text)
	if err != nil || bad != nil {
		w.Fatal(err, bad)
	}
	return ticket.Secret
}

// gateway is a claimed home that reports the same for ever.
type gateway struct {
	id     model.HomeID
	key    identity.Key
	secret identity.Secret
	report circle.Report
	away   atomic.Bool
}

func newGateway() *gateway {
	g := &gateway{key: identity.NewSigner().Key()}
	_, _ = rand.Read(g.secret[:])
	g.report = circle.Report{Addrs: []string{"192.0.2.1:7451"}, Warrant: new(g.secret.Warrant(g.key, 1)), Stock: &circle.Stock{Free: 1e12}}
	return g
}

func (g *gateway) join(ctx context.Context, n *node, secret circle.Secret) error {
	view, err := n.join(ctx, g.key, circle.Join{Secret: secret, Report: g.report})
	g.id = view.You
	return err
}

// enrol admits homes that ask for a code, and keeps them beating to the first of
// their coordinators that runs.
func (w *world) enrol(n *node, count int, code model.Code) (gateways []*gateway) {
	secret := w.ticket(n, count)
	for range count {
		g := newGateway()
		g.report.K, g.report.N = code.K, code.N
		if err := g.join(w.Context(), n, secret); err != nil {
			w.Fatal(err)
		}
		gateways = append(gateways, g)
	}
	all := n.Charter().Coordinators
	go func() {
		for wait := time.Millisecond; wake.Wait(w.Context(), wait); wait = beat {
			for _, g := range gateways {
				for _, c := range circle.Rank(g.id, all) {
					if to := w.node(c.Key); to != nil && !g.away.Load() {
						_, _ = to.admit(w.Context(), g.key, g.report)
						break
					}
				}
			}
		}
	}()
	return gateways
}
