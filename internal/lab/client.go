package lab

import (
	"bytes"
	"context"
	"crypto/rand"
	"sync"
	"testing"

	"github.com/rs/zerolog"

	"github.com/porch-backup/porch/companion/hold"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/lan"
)

// Client is a device inside the test's process. It stores archives as they are,
// which makes it quick, and lets a test name each one.
type Client struct {
	*lan.Client
	Signer identity.Signer
	// Secret is set if it was its home's first device, or recovered.
	Secret identity.Secret

	t testing.TB
}

func (h *Home) pair(enrol func(context.Context, *lan.Pairing, *Client) (lan.Paired, error)) (*Client, error) {
	ctx, cancel := context.WithTimeout(h.t.Context(), Patience)
	defer cancel()
	c := &Client{Signer: identity.NewSigner(), t: h.t}
	code, err := lan.ParseCode(h.Code())
	if err != nil {
		return nil, err
	}
	pairing, err := lan.Pair(ctx, c.Signer, code, h.LAN, nil)
	if err != nil {
		return nil, err
	}
	defer pairing.Close()
	paired, err := enrol(ctx, pairing, c)
	if err != nil {
		return nil, err
	}
	c.Client = lan.NewClient(c.Signer, paired.Link)
	h.t.Cleanup(c.Close)
	return c, nil
}

// Pair pairs a new client, which claims the gateway if it is the first.
func (h *Home) Pair(name string) *Client {
	h.t.Helper()
	c, err := h.pair(func(ctx context.Context, p *lan.Pairing, c *Client) (lan.Paired, error) {
		if p.Hello.Home != nil {
			return p.Join(ctx, name)
		}
		_, _ = rand.Read(c.Secret[:])
		return p.Claim(ctx, c.Secret, name)
	})
	if err != nil {
		h.t.Fatal(err)
	}
	return c
}

// TakeOver recovers a vault to a new client.
func (h *Home) TakeOver(secret identity.Secret, ticket, name string) (*Client, error) {
	return h.pair(func(ctx context.Context, p *lan.Pairing, c *Client) (lan.Paired, error) {
		c.Secret = secret
		return p.Recover(ctx, secret, ticket, name, "")
	})
}

// Resume returns a client that was paired earlier.
func (h *Home) Resume(device identity.Signer, vault archive.Vault) *Client {
	h.t.Helper()
	c := &Client{Client: lan.NewClient(device, lan.Link{Gateway: h.Signer().Key(), Address: h.LAN, Vault: vault}), Signer: device, t: h.t}
	h.t.Cleanup(c.Close)
	return c
}

// Context returns one that ends when a test has waited too long.
func (c *Client) Context() context.Context {
	ctx, cancel := context.WithTimeout(c.t.Context(), Patience)
	c.t.Cleanup(cancel)
	return ctx
}

// Must fails the test on an error.
func (c *Client) Must(err error) {
	c.t.Helper()
	if err != nil {
		c.t.Fatal(err)
	}
}

// Store puts count archives of random data, and returns their names.
func (c *Client) Store(count, size int) (names []archive.Name) {
	c.t.Helper()
	content := make([]byte, size)
	for range count {
		_, _ = rand.Read(content)
		name := archive.NameOf(archive.Data, content)
		c.Must(c.Put(c.Context(), name, bytes.NewReader(content), int64(size)))
		names = append(names, name)
	}
	return names
}

// Reach waits until the vault has reached a stage.
func (c *Client) Reach(stage archive.Stage) {
	c.t.Helper()
	var last lan.Status
	if err := c.Wait(c.Context(), stage, func(s lan.Status) { last = s }); err != nil {
		c.t.Fatalf("waiting for %s: %v: %+v", stage, err, last)
	}
}

// Verify reads archives as a restore does, and fails the test unless each is
// what its name says.
func (c *Client) Verify(names []archive.Name) {
	c.t.Helper()
	c.Must(c.Want(c.Context(), names...))
	for _, name := range names {
		var content bytes.Buffer
		c.Must(c.Get(c.Context(), name, 0, -1, &content))
		if archive.NameOf(name.Kind, content.Bytes()) != name {
			c.t.Fatalf("archive %s came back wrong", name)
		}
		c.Must(c.Done(c.Context(), name))
	}
}

// Shelf is a client's folder of held blocks.
type Shelf struct {
	Dir  string
	Size int64

	client *Client
	sleep  func()
}

// Offer offers a new folder to the circle. The client is asleep until Wake.
func (c *Client) Offer(size int64) *Shelf {
	c.t.Helper()
	s := c.Shelf(c.t.TempDir(), size)
	c.Must(hold.Offer(c.Context(), c.Client, s.Dir, size))
	return s
}

// Shelf returns a folder that was offered earlier.
func (c *Client) Shelf(dir string, size int64) *Shelf {
	s := &Shelf{Dir: dir, Size: size, client: c, sleep: func() {}}
	c.t.Cleanup(s.Sleep)
	return s
}

// Wake makes the client hold blocks, until Sleep.
func (s *Shelf) Wake() *Shelf {
	s.Sleep()
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { hold.Run(ctx, s.client.Client, s.Dir, s.Size, zerolog.Nop()) })
	s.sleep = func() {
		cancel()
		running.Wait()
	}
	return s
}

// Sleep stops the client from holding blocks, as if the computer slept.
func (s *Shelf) Sleep() { s.sleep() }
