package connlimit

import (
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/porch-backup/porch/internal/wire"
)

// house is a server that trusts a request's "as", and holds its answer open for "hold".
type house struct {
	*httptest.Server
	t       *testing.T
	release chan struct{}
}

func newHouse(t *testing.T) house {
	t.Parallel()
	h := house{t: t, release: make(chan struct{})}
	h.Server = httptest.NewUnstartedServer(wire.Handler(func(w http.ResponseWriter, r *http.Request) error {
		if as := r.FormValue("as"); as != "" {
			if err := Trust(r.Context(), as); err != nil {
				return err
			}
		}
		if r.FormValue("hold") != "" {
			_ = http.NewResponseController(w).Flush()
			select {
			case <-h.release:
			case <-r.Context().Done():
			}
		}
		return nil
	}))
	h.Listener = Attach(h.Config, h.Listener)
	h.Start()
	t.Cleanup(h.Close)
	return h
}

// client keeps connections of its own.
func (h house) client() *http.Client {
	c := &http.Client{Transport: &http.Transport{}, Timeout: time.Minute}
	h.t.Cleanup(c.CloseIdleConnections)
	return c
}

func (h house) get(c *http.Client, query string, want int) io.Reader {
	h.t.Helper()
	resp, err := c.Get(h.URL + "?" + query)
	if err != nil || resp.StatusCode != want {
		h.t.Fatalf("%s: got %v, %v; want %d", query, resp, err, want)
	}
	h.t.Cleanup(func() { _ = resp.Body.Close() })
	return resp.Body
}

// dial connects from another address than the clients'.
func (h house) dial() net.Conn {
	conn, err := (&net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IPv4(127, 0, 0, 2)}}).Dial("tcp", h.Listener.Addr().String())
	if err != nil {
		h.t.Fatal(err)
	}
	h.t.Cleanup(func() { _ = conn.Close() })
	return conn
}

func dropped(conn net.Conn) bool {
	_ = conn.SetReadDeadline(time.Now().Add(time.Minute))
	_, err := io.Copy(io.Discard, conn)
	return !errors.Is(err, os.ErrDeadlineExceeded)
}

func TestSilentGuestsShutNobodyOutAndBreakNothingOff(t *testing.T) {
	h := newHouse(t)
	transfer := h.get(h.client(), "as=laptop&hold=1", http.StatusOK)
	first := h.dial()
	for range 3 * MaxConnections {
		h.dial()
	}
	h.get(h.client(), "", http.StatusOK)
	if !dropped(first) {
		t.Error("the oldest guest is still there")
	}
	close(h.release)
	if _, err := io.ReadAll(transfer); err != nil {
		t.Errorf("the trusted request broke off: %v", err)
	}
}

func TestIdleConnectionsNeverShutANewcomerOut(t *testing.T) {
	h := newHouse(t)
	for range 2 * MaxConnections {
		h.get(h.client(), "as=laptop", http.StatusOK)
	}
}

func TestNoTrustedCallerTakesEveryConnection(t *testing.T) {
	h := newHouse(t)
	for range MaxEach {
		h.get(h.client(), "as=restic&hold=1", http.StatusOK)
	}
	h.get(h.client(), "as=restic", http.StatusServiceUnavailable)
	for range MaxConnections - MaxEach {
		h.get(h.client(), "as=laptop&hold=1", http.StatusOK)
	}
	if !dropped(h.dial()) {
		t.Error("a full house lets another in")
	}
}

func TestAGuestGetsFewBytesAndASlowPace(t *testing.T) {
	began := time.Now()
	h := newHouse(t)
	conn := h.dial()
	_, _ = io.WriteString(conn, "GET / HTTP/1.1\r\nLong: "+strings.Repeat("x", openingBytes))
	if !dropped(conn) {
		t.Error("an endless opening is still read")
	}
	client := h.client()
	for range guestBurst + guestRate {
		h.get(client, "", http.StatusOK)
	}
	if took := time.Since(began); took < time.Second {
		t.Errorf("a second's more than the burst was served in %s", took)
	}
}
