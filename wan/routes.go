package wan

import (
	"context"
	"net/http"
	"net/netip"
	"strings"

	"github.com/quic-go/quic-go"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
)

type (
	connKey   struct{}
	callerKey struct{}
)

type caller struct {
	key  identity.Key
	addr netip.AddrPort
	link *link // nil in-process
}

func withConn(ctx context.Context, conn *quic.Conn) context.Context {
	return context.WithValue(ctx, connKey{}, conn)
}

func callerOf(r *http.Request) caller {
	c, _ := r.Context().Value(callerKey{}).(caller)
	return c
}

// Caller returns the key that sent a request, and the address it came from.
// The address is zero if the request was relayed. Both are zero if no Node
// received it.
func Caller(r *http.Request) (identity.Key, netip.AddrPort) {
	c := callerOf(r)
	return c.key, c.addr
}

func (n *Node) routes() http.Handler {
	own := wire.NewMux()
	helloCall.Handle(own, n.serveHello)
	introduceCall.Handle(own, n.serveIntroduce)
	meetCall.Handle(own, n.serveMeet)
	portCheckCall.Handle(own, n.servePortCheck)
	pingCall.Handle(own, servePing)
	if n.config.Handler == nil {
		n.config.Handler = wire.NewMux()
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		conn, _ := r.Context().Value(connKey{}).(*quic.Conn)
		l := n.pool.byConn(conn)
		if l == nil {
			panic(http.ErrAbortHandler) // the connection has closed
		}
		from := caller{key: l.key, link: l}
		if !l.relayed() {
			from.addr = l.remote()
		}
		limits := wire.MessageLimits{MaxBytes: n.limits.maxMessage, Memory: n.limits.messages.Of(l.key)}
		paced := &limitedBody{ReadCloser: r.Body, link: l, request: r, stranger: !n.known(l.key)}
		defer paced.release()
		if paced.stranger {
			limits = wire.MessageLimits{MaxBytes: maxStrangerBody, Memory: n.limits.strangerMessages.Of(l.network)}
		}
		r = r.WithContext(wire.WithLimits(context.WithValue(r.Context(), callerKey{}, from), limits))
		r.Body = paced
		if strings.HasPrefix(r.URL.Path, "/line/") {
			own.ServeHTTP(w, r)
			return
		}
		// The dialler sends requests only on the connection that won its race.
		if n.pool.currentTo(l.key) == nil {
			n.pool.adopt(l)
		}
		n.config.Handler.ServeHTTP(&packetWriter{ResponseWriter: w, room: l.packetCapacity}, r)
	})
}

// hello is what each end of a link tells the other.
type hello struct {
	Addrs   []string `cbor:"1,keyasint,omitempty"` // the sender's
	Seen    string   `cbor:"2,keyasint,omitempty"` // where the sender sees the receiver, unless relayed
	Punched bool     `cbor:"3,keyasint,omitempty"` // the link took an introduction
}

const helloCall wire.Call[hello, hello] = "/line/hello"

func (n *Node) helloFor(l *link) hello {
	h := hello{Punched: l.punched.Load()}
	if !l.relayed() {
		h.Seen = l.remote().String()
	}
	if l.dialled || n.known(l.key) {
		h.Addrs = n.Addrs()
	}
	return h
}

func (n *Node) applyHello(l *link, h hello) {
	addrs := sanitizeAddrs(h.Addrs, l)
	l.addrs.Store(&addrs)
	if h.Punched {
		l.punched.Store(true)
	}
	if seen, err := netip.ParseAddrPort(h.Seen); err == nil && !l.relayed() && n.known(l.key) {
		n.addresses.observe(l.key, seen)
	}
}

// greet tells the peer that this link is the one to use, and learns where the
// peer sees this node.
func (n *Node) greet(l *link) error {
	ctx, cancel := context.WithTimeout(n.ctx, connectTimeout)
	defer cancel()
	answer, err := helloCall.Do(ctx, l, n.helloFor(l))
	if err == nil {
		n.applyHello(l, answer)
	}
	return err
}

func (n *Node) serveHello(r *http.Request, h hello) (hello, error) {
	l := callerOf(r).link
	n.applyHello(l, h)
	n.pool.adopt(l)
	return n.helloFor(l), nil
}
