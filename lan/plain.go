package lan

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"net/http"
	"net/http/httptrace"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/wire"
)

// Decrypting TLS is over half of a router's work on a pack that is ciphertext already. So
// a plain put sends the pack between two TLS records of its connection:
//
//  1. Over TLS, the device names the archive by its hash and gives its size.
//  2. Over TLS, the gateway says "100 Continue", once it has room.
//  3. The device writes the archive to the TCP connection as it is.
//  4. Over TLS, the device sends the request's body, which is one byte.
//  5. Over TLS, the gateway answers, having checked the hash and synced the archive.
//
// Neither side sends out of turn, so TLS never reads into the archive, and net/http reads
// nothing of its own accord while a body is due. Changing, adding or dropping bytes on the
// way fails the hash of step 1, or TLS in step 4.
const plainPrefix = prefix + "/plain/"

// After plainFailures plain puts in a row have broken off, a client keeps to TLS for
// plainRest. Some firewalls end a connection that stops looking like TLS, but a closed lid
// or a reboot breaks puts too, and must not slow the rest of a long backup.
const (
	plainFailures = 3
	plainRest     = 5 * time.Minute
)

// plainHistory is how a client's plain puts have fared. Its mutex is a leaf.
type plainHistory struct {
	mu       sync.Mutex
	failures int // in a row
	failedAt time.Time
}

func (h *plainHistory) worthTrying() bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.failures < plainFailures || time.Since(h.failedAt) > plainRest
}

func (h *plainHistory) noteFailures(count int) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.failures += count
	h.failedAt = time.Now()
}

func (h *plainHistory) noteSuccess() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.failures = 0
}

// PutEncrypted is Put for a data archive that is ciphertext under a key that never crosses
// the network. Where the gateway allows, it does not encrypt the content a second time, so
// whoever can read the LAN sees that ciphertext.
func (c *Client) PutEncrypted(ctx context.Context, name archive.Name, content io.ReaderAt, size int64) error {
	mayBePlain := name.Kind == archive.Data && size > 0
	return c.retry(ctx, func() error {
		if mayBePlain && c.plain.worthTrying() {
			begun, err := c.putPlain(ctx, name, content, size)
			_, ownFault := errors.AsType[localError](err)
			switch {
			case errors.Is(err, wire.Unsupported), errors.Is(err, errNotNearby):
				c.plain.noteFailures(plainFailures)
			case err == nil:
				c.plain.noteSuccess()
				return nil
			case !begun, ownFault, ctx.Err() != nil:
				return err
			default:
				// Only under TLS does a wrong hash show that the device is at fault.
				c.plain.noteFailures(1)
				mayBePlain = false
			}
		}
		return c.put(ctx, archivePath(c.link.Vault, name), content, size)
	})
}

var errNotNearby = errors.New("the gateway has a public address")

// isNearby reports whether an address is one that the Internet does not route.
func isNearby(addr net.Addr) bool {
	at, _ := netip.ParseAddrPort(addr.String())
	ip := at.Addr().Unmap()
	return ip.IsPrivate() || ip.IsLoopback() || ip.IsLinkLocalUnicast()
}

// putPlain makes one attempt. begun says whether the gateway asked for the content.
func (c *Client) putPlain(ctx context.Context, name archive.Name, content io.ReaderAt, size int64) (begun bool, err error) {
	body := &plainSender{content: detachableBody{content: io.NewSectionReader(content, 0, size)}}
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{
		GotConn: func(info httptrace.GotConnInfo) {
			conn, _ := info.Conn.(batchingClient)
			body.conn.Store(conn.transport)
		},
		Got100Continue: func() { body.asked.Store(true) },
	})
	path := fmt.Sprintf("%s%s/%s?size=%d", plainPrefix, hex.EncodeToString([]byte(c.link.Vault)), name, size)
	req, err := wire.NewRequest(ctx, http.MethodPut, path, io.NopCloser(body))
	if err != nil {
		return false, err
	}
	req.ContentLength = 1
	req.Header.Set("Expect", "100-continue")
	resp, err := wire.Send(c.transport, req)
	if readErr := body.content.detach(); readErr != nil {
		err = localError{readErr}
	} else if body.tooFar.Load() {
		err = errNotNearby
	}
	if resp != nil {
		_ = resp.Body.Close()
	}
	return body.asked.Load(), err
}

// plainSender is the one-byte body of a plain put. Reading it first sends the archive.
type plainSender struct {
	content detachableBody
	conn    atomic.Pointer[batchConn]
	asked   atomic.Bool // the gateway has said "100 Continue"
	tooFar  atomic.Bool
	sent    bool
}

var errNotAsked = errors.New("the gateway has not asked for the archive")

func (s *plainSender) Read(p []byte) (int, error) {
	if s.sent {
		return 0, io.EOF
	}
	conn := s.conn.Load()
	switch {
	case !s.asked.Load(): // net/http has tired of waiting
		return 0, errNotAsked
	case !isNearby(conn.RemoteAddr()):
		s.tooFar.Store(true)
		return 0, errNotNearby
	}
	scratch, _ := batchPool.Get().(*batch)
	defer batchPool.Put(scratch)
	if _, err := io.CopyBuffer(struct{ io.Writer }{conn.Conn}, &s.content, scratch.plain[:]); err != nil {
		return 0, err
	}
	s.sent = true
	return copy(p, []byte{0}), nil
}

func (s Service) routePlain(mux *http.ServeMux) {
	if !s.PlainIntake {
		return
	}
	mux.Handle("PUT "+plainPrefix+"{vault}/{kind}/{hash}", wire.Handler(s.receivePlain))
}

func (s Service) receivePlain(w http.ResponseWriter, r *http.Request) error {
	conn, direct := r.Context().Value(batchConnKey{}).(*batchConn)
	if !direct || !isNearby(conn.RemoteAddr()) {
		return wire.Unsupported.Errorf("this connection must carry archives under TLS")
	}
	vault, name, err := s.archiveOf(r)
	if err != nil {
		return err
	}
	size, err := wire.QueryInt(r, "size", 0, math.MaxInt32)
	if err != nil {
		return err
	}
	waits := r.ContentLength == 1 && r.Header.Get("Expect") == "100-continue"
	if name.Kind != archive.Data || !waits {
		return wire.Invalid.Errorf("a plain put is of a data archive, expects 100-continue, and has a body of one byte")
	}
	content := &plainReceiver{w: w, control: http.NewResponseController(w), conn: conn.Conn, body: r.Body, left: size}
	return s.Vaults.Put(r.Context(), vault, name, size, content)
}

// plainReceiver reads an archive from beneath TLS. Its first Read asks for it.
type plainReceiver struct {
	w       http.ResponseWriter
	control *http.ResponseController
	conn    net.Conn
	body    io.Reader
	left    int64
	asked   bool
}

func (r *plainReceiver) Read(p []byte) (int, error) {
	if r.left == 0 {
		return 0, io.EOF
	}
	deadline := time.Now().Add(stallTimeout)
	_ = r.control.SetReadDeadline(deadline)
	if !r.asked {
		r.asked = true
		_ = r.control.SetWriteDeadline(deadline)
		r.w.WriteHeader(http.StatusContinue)
	}
	n, err := r.conn.Read(p[:min(int64(len(p)), r.left)])
	r.left -= int64(n)
	if err == nil && r.left == 0 {
		_, err = io.Copy(io.Discard, r.body)
	}
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	return n, err
}
