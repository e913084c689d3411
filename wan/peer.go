package wan

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"

	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/http3"
)

// peer is the round tripper that Node.Peer returns for another node.
type peer struct {
	node *Node
	to   Contact
}

func (p peer) RoundTrip(req *http.Request) (*http.Response, error) {
	req = withFixedHost(req)
	for retried := false; ; retried = true {
		l, err := p.node.linkTo(req.Context(), p.to)
		if err != nil {
			if req.Body != nil {
				_ = req.Body.Close()
			}
			return nil, err
		}
		resp, err := l.RoundTrip(req)
		if err == nil {
			return resp, nil
		}
		if req.Body != nil {
			_ = req.Body.Close() // HTTP/3 does not if it could open no stream
		}
		if req.Context().Err() != nil {
			return nil, err
		}
		cause := l.closeCause(err)
		retry := !retried && stale(cause) && rewind(&req)
		if !retry {
			return nil, fmt.Errorf("lost the connection to %s: %w", p.to.Key, describeError(cause))
		}
	}
}

// withFixedHost returns a copy of req that names no host of the caller's choosing.
func withFixedHost(req *http.Request) *http.Request {
	out := *req
	out.Host = "porch"
	out.URL = &url.URL{Scheme: "https", Host: out.Host, Path: req.URL.Path, RawPath: req.URL.RawPath, RawQuery: req.URL.RawQuery}
	return &out
}

// closeCause returns why the link closed, or err if it is still open.
func (l *link) closeCause(err error) error {
	// Streams learn of the end a moment before the connection's context does.
	lag := closeLag
	if stale(err) {
		lag = dialTimeout // the end is certain, and a second try must not get this link again
	}
	ctx, cancel := context.WithTimeout(l.conn.Context(), lag)
	defer cancel()
	<-ctx.Done()
	if l.alive() {
		return err
	}
	return context.Cause(l.conn.Context())
}

// stale reports whether a link ended for a reason that a new one would not share.
func stale(cause error) bool {
	if closed, ok := errors.AsType[*quic.ApplicationError](cause); ok {
		return closed.ErrorCode == closeUnused || closed.ErrorCode == closeMoved
	}
	_, reset := errors.AsType[*quic.StatelessResetError](cause)
	return reset
}

// rewind replaces a request with one that can be sent again, if its body allows that.
func rewind(req **http.Request) bool {
	again := **req
	if again.Body != nil && again.Body != http.NoBody {
		if again.GetBody == nil {
			return false
		}
		var err error
		if again.Body, err = again.GetBody(); err != nil {
			return false
		}
	}
	*req = &again
	return true
}

// noApplicationProtocol is the QUIC error for TLS alert 120.
const noApplicationProtocol = 0x100 + 120

var (
	errOtherProtocol = errors.New("it speaks another version of the protocol, or is not Porch; upgrade the older of the two")
	errBusy          = errors.New("it is too busy just now")
)

// describeError rewords QUIC's errors for people.
func describeError(err error) error {
	if closed, ok := errors.AsType[*quic.ApplicationError](err); ok && closeReasons[closed.ErrorCode] != "" {
		return errors.New(closeReasons[closed.ErrorCode])
	}
	if _, ok := errors.AsType[*quic.StatelessResetError](err); ok {
		return errors.New("it has restarted")
	}
	if refused, ok := errors.AsType[*quic.TransportError](err); ok && refused.ErrorCode == noApplicationProtocol {
		return errOtherProtocol
	} else if ok && refused.ErrorCode == quic.ConnectionRefused {
		return errBusy
	}
	if refused, ok := errors.AsType[*http3.Error](err); ok && refused.ErrorCode == http3.ErrCodeRequestRejected {
		return errBusy
	}
	if refused, ok := errors.AsType[*quic.StreamError](err); ok && refused.ErrorCode == quic.StreamErrorCode(http3.ErrCodeRequestRejected) {
		return errBusy
	}
	return err
}
