package wan

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
)

var whoCall wire.Call[wire.None, identity.Key] = "/who"

func testHandler() http.Handler {
	mux := wire.NewMux()
	whoCall.Handle(mux, func(r *http.Request, _ wire.None) (identity.Key, error) {
		key, _ := Caller(r)
		return key, nil
	})
	mux.HandleFunc("/echo", func(w http.ResponseWriter, r *http.Request) {
		_ = http.NewResponseController(w).Flush()
		if _, err := io.Copy(w, r.Body); err != nil {
			panic(http.ErrAbortHandler)
		}
	})
	mux.HandleFunc("/sink", func(_ http.ResponseWriter, r *http.Request) { _, _ = io.Copy(io.Discard, r.Body) })
	return mux
}

func everyone(identity.Key) bool { return true }

func start(t testing.TB, changes ...func(*Config)) *Node {
	t.Helper()
	config := Config{Signer: identity.NewSigner(), Listen: "127.0.0.1:0", Handler: testHandler(), Member: everyone}
	for _, change := range changes {
		change(&config)
	}
	n, err := Listen(config)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = n.Close() })
	return n
}

func (n *Node) contact() Contact { return Contact{n.key, n.Addrs()} }

// crash stops a node without a word to its peers.
func (n *Node) crash() {
	_ = n.socket.Close()
	_ = n.Close()
}

func call(t testing.TB, from *Node, to Contact) {
	t.Helper()
	if got, err := whoCall.Do(t.Context(), from.Peer(to), wire.None{}); err != nil || got != from.key {
		t.Fatalf("the peer saw %s, %v; want %s", got, err, from.key)
	}
}

func echo(ctx context.Context, to http.RoundTripper, size int) error {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	req, _ := wire.NewRequest(ctx, http.MethodPost, "/echo", bytes.NewReader(data))
	resp, err := wire.Send(to, req)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	got, err := io.ReadAll(resp.Body)
	if err == nil && !bytes.Equal(got, data) {
		err = fmt.Errorf("%d bytes came back changed, as %d", size, len(got))
	}
	return err
}

func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("timed out waiting until %s", what)
		}
	}
}

func TestOneConnectionServesBothEnds(t *testing.T) {
	t.Parallel()
	a, b := start(t), start(t)
	var calls sync.WaitGroup
	for range 50 {
		calls.Go(func() {
			if err := echo(t.Context(), a.Peer(b.contact()), 100_000); err != nil {
				t.Error(err)
			}
		})
	}
	calls.Wait()
	call(t, b, Contact{Key: a.key})
	if links := len(a.pool.all()); links != 1 {
		t.Errorf("%d connections, want 1", links)
	}
	if sent, _ := a.Traffic(); sent < 5_200_000 {
		t.Errorf("counted %d bytes on the wire for 5 MB and their headers", sent)
	}
}

func TestBodiesStreamBothWays(t *testing.T) {
	t.Parallel()
	a, b := start(t), start(t)
	for name, to := range map[string]Contact{"remote": b.contact(), "in-process": {Key: a.key}} {
		call(t, a, to)
		body, feed := io.Pipe()
		req, _ := wire.NewRequest(t.Context(), http.MethodPost, "/echo", body)
		resp, err := wire.Send(a.Peer(to), req)
		if err != nil {
			t.Fatal(name, err)
		}
		got := make([]byte, 4)
		_, _ = feed.Write([]byte("ping"))
		if _, err := io.ReadFull(resp.Body, got); err != nil || string(got) != "ping" {
			t.Errorf("%s: got %q, %v before the request ended", name, got, err)
		}
		_ = feed.CloseWithError(errors.New("disk failed"))
		if _, err := io.ReadAll(resp.Body); err == nil {
			t.Errorf("%s: a broken request looked complete", name)
		}
		_ = resp.Body.Close()
	}
}

func TestAddressesAreRacedAndKeysPinned(t *testing.T) {
	t.Parallel()
	a, b, other := start(t), start(t), start(t)
	_, err := whoCall.Do(t.Context(), a.Peer(Contact{b.key, other.Addrs()}), wire.None{})
	if !errors.Is(err, identity.ErrWrongKey) {
		t.Errorf("an impostor gave %v", err)
	}
	gone := start(t)
	gone.crash()
	named := fmt.Sprint("localhost:", b.LocalAddr().Port())
	call(t, a, Contact{b.key, []string{"nonsense", gone.Addrs()[0], other.Addrs()[0], named}})
}

func TestRestartedPeerIsNoticed(t *testing.T) {
	t.Parallel()
	a, b := start(t), start(t)
	call(t, a, b.contact())
	b.crash()
	b = start(t, func(c *Config) { c.Signer, c.Listen = b.config.Signer, b.Addrs()[0] })
	call(t, a, b.contact())
}

func TestCloseTellsPeers(t *testing.T) {
	t.Parallel()
	a, b := start(t), start(t)
	body, feed := io.Pipe()
	defer feed.Close()
	req, _ := wire.NewRequest(t.Context(), http.MethodPost, "/echo", body)
	resp, err := wire.Send(a.Peer(b.contact()), req)
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	_ = b.Close()
	if _, err := io.ReadAll(resp.Body); err == nil || !strings.Contains(err.Error(), "shutting down") {
		t.Errorf("got %v", err)
	}
}
