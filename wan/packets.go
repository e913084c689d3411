package wan

import (
	"bufio"
	"errors"
	"io"
	"net/http"
	"strconv"
	"time"

	"github.com/quic-go/quic-go"
)

// HTTP/3 writes a frame's header and its content apart, and quic-go joins two
// writes only if they fit one packet together. A longer write therefore costs a
// packet for three bytes of header, and ends in one that is part empty. So long
// bodies are written exactly a packet at a time.
const (
	longBody = 16 << 10
	// fillTimeout is how long to wait for a slow source before a short packet leaves,
	// so that the peer does not take the transfer for dead.
	fillTimeout = time.Second
)

var oversized [2 << 10]byte

// packetCapacity returns how much of a body fits one packet now. quic-go tells its
// packet size only by refusing a datagram. The margin that it leaves there for
// the longest connection id covers the headers of the frames here.
func (l *link) packetCapacity() int {
	if refused, ok := errors.AsType[*quic.DatagramTooLargeError](l.conn.SendDatagram(oversized[:])); ok {
		return max(1<<10, int(refused.MaxDatagramPayloadSize))
	}
	return len(oversized) // the peer takes no datagrams
}

// withPacketSizedBody returns a request whose body, if it is long, fills whole packets.
func (l *link) withPacketSizedBody(req *http.Request) *http.Request {
	if req.ContentLength < longBody {
		return req
	}
	out := *req
	out.Body = &packetReader{req.Body, bufio.NewReaderSize(req.Body, longBody), l.packetCapacity}
	return &out
}

type packetReader struct {
	io.Closer
	source io.Reader
	room   func() int
}

func (r *packetReader) Read(p []byte) (n int, err error) {
	p = p[:min(len(p), r.room())]
	began := time.Now()
	for n < len(p) && err == nil {
		if n > 0 && time.Since(began) >= fillTimeout {
			break
		}
		var more int
		more, err = r.source.Read(p[n:])
		n += more
	}
	return n, err
}

// packetWriter does the same for a response that declares a long body.
type packetWriter struct {
	http.ResponseWriter
	room func() int

	begun bool
	left  int64 // of a long body
	held  []byte
	sent  time.Time
}

func (w *packetWriter) Write(p []byte) (int, error) {
	if !w.begun {
		w.begun = true
		length, _ := strconv.ParseInt(w.Header().Get("Content-Length"), 10, 64)
		if length >= longBody {
			w.left = length
			w.sent = time.Now()
		}
	}
	if w.left <= 0 {
		return w.ResponseWriter.Write(p)
	}
	w.left -= int64(len(p))
	slowSource := time.Since(w.sent) > fillTimeout
	room := w.room()
	for rest := p; len(rest) > 0; {
		n := max(0, min(len(rest), room-len(w.held)))
		w.held = append(w.held, rest[:n]...)
		rest = rest[n:]
		packetFull := len(w.held) >= room
		bodyEnds := w.left <= 0 && len(rest) == 0
		if packetFull || bodyEnds || slowSource {
			if err := w.flushHeld(); err != nil {
				return 0, err
			}
		}
	}
	return len(p), nil
}

func (w *packetWriter) flushHeld() (err error) {
	if len(w.held) > 0 {
		_, err = w.ResponseWriter.Write(w.held)
		w.held = w.held[:0]
		w.sent = time.Now()
	}
	return err
}

// FlushError and Unwrap serve http.ResponseController.
func (w *packetWriter) FlushError() error {
	return errors.Join(w.flushHeld(), http.NewResponseController(w.ResponseWriter).Flush())
}

func (w *packetWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }
