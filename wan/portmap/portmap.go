// Package portmap keeps a UDP port forwarded by the router in front of this
// machine, through NAT-PMP, PCP or UPnP. It speaks to the default router alone,
// and only when this machine's own address is a private one.
//
// One goroutine, Mapper.run, follows the default route, and makes, renews and
// removes the mapping. Mapper.mu guards only the published State, and is not held
// while the callback runs.
package portmap

import (
	"context"
	cryptorand "crypto/rand"
	"errors"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/porch-backup/porch/wan/route"
)

const (
	lease = time.Hour
	// A router that reboots forgets its mappings without a word, so they are
	// renewed long before they would expire.
	renewEvery = 5 * time.Minute
	firstRetry = 5 * time.Second
	maxRetry   = 10 * time.Minute
	routeCheck = 5 * time.Second

	attemptTimeout = 15 * time.Second
	removeTimeout  = 2 * time.Second
)

// State is the outcome of the latest attempt.
type State struct {
	// Outer is the mapping's outer end. Its port is 0 if the router told its
	// address but maps nothing, and its address 0.0.0.0 if the router has no
	// public one. It is the zero value if no router answered.
	Outer   netip.AddrPort `json:"outer,omitzero"`
	Method  string         `json:"method,omitempty"`
	Router  netip.Addr     `json:"router,omitzero"`
	Local   netip.Addr     `json:"local,omitzero"`
	Problem string         `json:"problem,omitempty"`
}

// method is one protocol for asking a router.
type method interface {
	name() string
	// externalAddr returns the router's outer address, or 0.0.0.0 if it admits to none.
	externalAddr(ctx context.Context) (netip.Addr, error)
	// add maps or renews, and returns the outer port and for how long it holds.
	add(ctx context.Context, inner netip.AddrPort, wanted uint16) (uint16, time.Duration, error)
	remove(ctx context.Context, inner netip.AddrPort, outer uint16)
}

// hop is the first step on the way to the Internet.
type hop struct{ local, router netip.Addr }

// Mapper keeps one port mapped until it is closed.
type Mapper struct {
	port    uint16
	changed func(State)
	stop    context.CancelFunc
	refresh chan struct{}
	done    chan struct{}

	// Only run uses these.
	hop    hop
	method method // that made the mapping
	outer  uint16
	nonce  pcpNonce

	mu    sync.Mutex
	state State
}

// Start maps a port in the background, and calls changed with each new State.
func Start(port uint16, changed func(State)) *Mapper {
	ctx, stop := context.WithCancel(context.Background())
	m := &Mapper{port: port, changed: changed, stop: stop, refresh: make(chan struct{}, 1), done: make(chan struct{})}
	_, _ = cryptorand.Read(m.nonce[:]) // never fails
	go m.run(ctx)
	return m
}

// State returns the outcome of the latest attempt.
func (m *Mapper) State() State {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.state
}

// Refresh renews the mapping now, as when the outer address may have changed.
func (m *Mapper) Refresh() {
	select {
	case m.refresh <- struct{}{}:
	default:
	}
}

// Close removes the mapping.
func (m *Mapper) Close() {
	m.stop()
	<-m.done
}

func (m *Mapper) run(ctx context.Context) {
	defer close(m.done)
	defer m.unmap()
	var next time.Time
	retry := firstRetry
	ticker := time.NewTicker(routeCheck)
	defer ticker.Stop()
	for {
		if now := firstHop(); now != m.hop {
			m.unmap()
			m.hop = now
			next = time.Time{}
			retry = firstRetry
		}
		if !time.Now().Before(next) {
			state, lasts := m.attempt(ctx)
			if ctx.Err() != nil {
				return
			}
			m.publish(state)
			if lasts > 0 {
				next = time.Now().Add(min(lasts/2, renewEvery))
				retry = firstRetry
			} else {
				next = time.Now().Add(retry)
				retry = min(2*retry, maxRetry)
			}
		}
		select {
		case <-ticker.C:
		case <-m.refresh:
			next = time.Time{}
		case <-ctx.Done():
			return
		}
	}
}

func (m *Mapper) publish(state State) {
	m.mu.Lock()
	old := m.state
	m.state = state
	m.mu.Unlock()
	if state != old {
		m.changed(state)
	}
}

// firstHop is zero unless this machine is behind a home router.
func firstHop() hop {
	way, _ := route.Default()
	if !way.Router.IsPrivate() {
		return hop{}
	}
	// Connecting a UDP socket picks the local address and sends nothing.
	conn, err := net.DialUDP("udp4", nil, net.UDPAddrFromAddrPort(netip.AddrPortFrom(way.Router, 9)))
	if err != nil {
		return hop{}
	}
	defer conn.Close()
	local, err := netip.ParseAddrPort(conn.LocalAddr().String())
	if err != nil || !local.Addr().IsPrivate() {
		return hop{}
	}
	return hop{local.Addr(), way.Router}
}

// attempt makes or renews the mapping, and returns how long it holds.
func (m *Mapper) attempt(ctx context.Context) (State, time.Duration) {
	if m.hop == (hop{}) {
		return State{}, 0
	}
	ctx, cancel := context.WithTimeout(ctx, attemptTimeout)
	defer cancel()
	state := State{Router: m.hop.router, Local: m.hop.local, Problem: "the router answers neither UPnP nor NAT-PMP nor PCP"}
	// The method that worked last comes first. Each search runs only if it is needed.
	for _, find := range []func() []method{
		func() []method { return []method{m.method} },
		func() []method { return []method{newNATPMP(m.hop)} },
		func() []method {
			return []method{pcp{hop: m.hop, nonce: m.nonce, port: m.port, wanted: m.wantedPort()}}
		},
		func() []method { return findUPnP(ctx, m.hop) },
	} {
		for _, way := range find() {
			if way == nil || ctx.Err() != nil {
				continue
			}
			lasts := m.tryMethod(ctx, way, &state)
			if lasts > 0 {
				return state, lasts
			}
		}
	}
	return state, 0
}

// tryMethod tries one method, and notes the outcome in state. It returns how long the
// mapping holds, or 0 if there is none.
func (m *Mapper) tryMethod(ctx context.Context, way method, state *State) time.Duration {
	outside, err := way.externalAddr(ctx)
	if err != nil {
		return 0
	}
	if !mayBePublic(outside) {
		if !state.Outer.IsValid() {
			state.Outer = netip.AddrPortFrom(netip.IPv4Unspecified(), 0)
			state.Problem = "the router has no public address"
		}
		return 0
	}
	// Some routers report a conflict whatever the port, so only a few are tried.
	wanted := m.wantedPort()
	for range 4 {
		var port uint16
		var lasts time.Duration
		port, lasts, err = way.add(ctx, netip.AddrPortFrom(m.hop.local, m.port), wanted)
		if err == nil {
			m.method = way
			m.outer = port
			state.Outer = netip.AddrPortFrom(outside, port)
			state.Method = way.name()
			state.Problem = ""
			return max(lasts, 2*routeCheck)
		}
		if !errors.Is(err, errPortTaken) {
			break
		}
		wanted = uint16(1024 + rand.N(64000))
	}
	state.Outer = netip.AddrPortFrom(outside, 0)
	state.Problem = "the router refused by " + way.name() + ": " + err.Error()
	return 0
}

// mayBePublic leaves the carriers' ranges to the node, which reports them as carrier NAT.
func mayBePublic(outside netip.Addr) bool { return outside.IsGlobalUnicast() && !outside.IsPrivate() }

// wantedPort is the last outer port, if there was one, since others know it.
func (m *Mapper) wantedPort() uint16 {
	if m.outer != 0 {
		return m.outer
	}
	return max(m.port, 1024)
}

var errPortTaken = errors.New("the port is taken")

func (m *Mapper) unmap() {
	if m.method != nil {
		ctx, cancel := context.WithTimeout(context.Background(), removeTimeout)
		defer cancel()
		m.method.remove(ctx, netip.AddrPortFrom(m.hop.local, m.port), m.outer)
		m.method = nil
	}
}
