package wan

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/http3"
	"golang.org/x/time/rate"

	"github.com/porch-backup/porch/internal/identity"
)

// link is one QUIC connection. Both ends send requests over it, whichever
// dialled, so one way through the NATs is enough.
type link struct {
	node    *Node
	conn    *quic.Conn
	client  *http3.ClientConn
	key     identity.Key
	dialled bool // by this node
	opened  time.Time
	via     *link // the link to the relay; nil if this one is direct
	network netip.Prefix
	source  []byte // sourceOption for packets that go beside the connection

	addrs         atomic.Pointer[[]string] // where the peer said it is
	stranger      atomic.Bool
	punched       atomic.Bool  // it took an introduction, so others cannot simply dial this peer
	active        atomic.Int32 // requests under way, in both directions
	outgoing      atomic.Int32 // of those, this node's own
	lastRequest   atomic.Int64 // when the last request began, as the time since opened
	probes        atomic.Int32 // probes that have not been echoed
	used          atomic.Bool  // a request has begun since the last tick of watch
	carried       atomic.Bool  // a circuit's packet has passed since then
	echoed        atomic.Bool  // a probe was echoed since then
	recoveringRTT atomic.Bool  // recoverRTT is sending pokes
	signals       atomic.Int32 // datagrams waiting to leave

	health health
	delays delayMeter
	lost   int64 // bytes, as of the last echo
}

// Why a link was closed: its QUIC application error code.
const (
	closeUnused quic.ApplicationErrorCode = iota + 1
	closeLeaving
	closeSilent
	closeMoved
	closeCrowded
)

var closeReasons = map[quic.ApplicationErrorCode]string{
	closeUnused:  "the connection was no longer needed",
	closeLeaving: "Porch is shutting down",
	closeSilent:  "it stopped answering",
	closeMoved:   "an address changed",
	closeCrowded: "it has too many connections",
}

var errClosed = errors.New("the connection to other homes is shut down")

// openLink starts to serve a connection whose handshake is complete.
func (n *Node) openLink(conn *quic.Conn, dialled bool) (*link, error) {
	state := conn.ConnectionState()
	key, _ := identity.PeerKey(&state.TLS) // the handshake required one
	l := &link{node: n, conn: conn, key: key, dialled: dialled, opened: time.Now()}
	l.network = networkOf(l.remote())
	l.source = sourceOption(addrPort(conn.LocalAddr()).Addr())
	l.stranger.Store(!dialled && !n.known(key))
	if id, ok := circuitAt(l.remote()); ok {
		l.via = n.circuits.relayOf(id)
		if l.via == nil {
			l.close(closeMoved)
			return nil, errors.New("the relay is gone")
		}
	}
	server, err := n.server.NewRawServerConn(conn)
	if err != nil {
		l.close(closeUnused)
		return nil, err
	}
	// Nobody reads the HTTP/3 control streams: they carry nothing that Porch uses.
	l.client = n.client.NewRawClientConn(conn).ClientConn
	serving := n.pool.add(l) && n.tasks.start(func() { l.serve(server) })
	if !serving {
		l.close(closeLeaving)
		return nil, errClosed
	}
	n.tasks.start(l.readSignals)
	n.evictFor(l)
	if !l.alive() {
		return nil, describeError(context.Cause(conn.Context()))
	}
	return l, nil
}

func (l *link) remote() netip.AddrPort { return addrPort(l.conn.RemoteAddr()) }
func (l *link) relayed() bool          { return l.via != nil }
func (l *link) alive() bool            { return l.conn.Context().Err() == nil }

func (l *link) close(why quic.ApplicationErrorCode) {
	_ = l.conn.CloseWithError(why, closeReasons[why]) // never fails
}

// contact is the best guess at how to reach the peer again.
func (l *link) contact() Contact {
	c := Contact{Key: l.key}
	if !l.relayed() {
		c.Addrs = append(c.Addrs, l.remote().String())
	}
	if addrs := l.addrs.Load(); addrs != nil {
		c.Addrs = append(c.Addrs, *addrs...)
	}
	return c
}

func (l *link) serve(server *http3.RawServerConn) {
	n := l.node
	asMember := rate.NewLimiter(memberRequestRate, 2*memberRequestRate)
	asStranger := rate.NewLimiter(strangerRequestRate, 2*strangerRequestRate)
	for {
		stream, err := l.conn.AcceptStream(context.Background())
		if err != nil {
			n.pool.remove(l)
			n.config.Log.Debug().Stringer("peer", l.key).Err(err).Msg("connection closed")
			return
		}
		share := n.limits.requests.Of(l.key)
		pace := asMember
		if !n.known(l.key) {
			share = n.limits.strangerRequests.Of(l.network)
			pace = asStranger
		}
		if share.Take(1) {
			done := l.begin()
			go func() {
				defer done()
				defer share.Give(1)
				server.HandleRequestStream(stream)
			}()
		} else {
			reject(stream)
		}
		_ = pace.Wait(l.conn.Context()) // if the connection has ended, so does the loop
	}
}

func reject(stream *quic.Stream) {
	stream.CancelRead(quic.StreamErrorCode(http3.ErrCodeRequestRejected))
	stream.CancelWrite(quic.StreamErrorCode(http3.ErrCodeRequestRejected))
}

// begin counts a request as under way until the returned function is called.
func (l *link) begin() func() {
	l.active.Add(1)
	l.used.Store(true)
	l.lastRequest.Store(int64(time.Since(l.opened)))
	return func() { l.active.Add(-1) }
}

func (l *link) lastUse() time.Time { return l.opened.Add(time.Duration(l.lastRequest.Load())) }

// RoundTrip sends a request over this very connection.
func (l *link) RoundTrip(req *http.Request) (*http.Response, error) {
	l.outgoing.Add(1)
	end := l.begin()
	done := sync.OnceFunc(func() {
		end()
		l.outgoing.Add(-1)
	})
	resp, err := l.client.RoundTrip(l.withPacketSizedBody(req))
	if err != nil {
		done()
		return nil, err
	}
	stop := context.AfterFunc(req.Context(), done)
	resp.Body = &watchedBody{resp.Body, func() {
		stop()
		done()
	}}
	return resp, nil
}

// watchedBody says when a response has been read or given up.
type watchedBody struct {
	io.ReadCloser
	done func()
}

func (b *watchedBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	if err != nil {
		b.done()
	}
	return n, err
}

func (b *watchedBody) Close() error {
	b.done()
	return b.ReadCloser.Close()
}
