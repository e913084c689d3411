package lab

import (
	"bytes"
	"context"
	"crypto/rand"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"testing"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/wan"
)

// Reach returns the way to the gateway from a bare node with a key, so that a
// test can make requests that no real gateway would.
func (h *Home) Reach(t testing.TB, as identity.Signer) http.RoundTripper {
	t.Helper()
	node, err := wan.Listen(wan.Config{Signer: as, Listen: Address(), Handler: wire.NewMux()})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = node.Close() })
	return node.Peer(wan.Contact{Key: h.Signer().Key(), Addrs: []string{h.WAN}})
}

// Signer returns the gateway's key.
func (h *Home) Signer() identity.Signer {
	h.t.Helper()
	signer, err := identity.LoadSigner(filepath.Join(h.StateDir, "gateway.key"))
	if err != nil {
		h.t.Fatal(err)
	}
	return signer
}

// DialLAN returns the way to the gateway's device protocol, for requests that
// lan.Client would not make.
func (h *Home) DialLAN(t testing.TB, as identity.Signer) *http.Transport {
	t.Helper()
	config, err := as.TLS(identity.Only(h.Signer().Key()))
	if err != nil {
		t.Fatal(err)
	}
	config.ServerName = "device.porch.invalid"
	transport := &http.Transport{TLSClientConfig: config, DialContext: dialOnly(h.LAN)}
	t.Cleanup(transport.CloseIdleConnections)
	return transport
}

// StandIn takes the place of a member's gateway towards one holder.
type StandIn struct {
	// RoundTripper leads to the holder.
	http.RoundTripper
	Signer identity.Signer
	Secret identity.Secret
	// Held is a block that the holder has from the real gateway.
	Held block.Header

	t testing.TB
}

// StandInFor has owner back up one archive, which must reach holder, and then
// stops it and takes its key.
func StandInFor(owner, holder *Home) *StandIn {
	t := owner.t
	t.Helper()
	client := owner.Pair("laptop")
	client.Store(1, 1000)
	client.Reach(archive.Safe)
	s := &StandIn{Signer: owner.Signer(), Secret: client.Secret, t: t}
	owner.Stop()
	s.RoundTripper = holder.Reach(t, s.Signer)
	for _, path := range Files(filepath.Join(holder.BufferDir, "blocks")) {
		content, err := os.ReadFile(path)
		client.Must(err)
		if h, err := block.ReadHeader(bytes.NewReader(content)); err == nil && h.Owner.Gateway == s.Signer.Key() {
			s.Held = h
			return s
		}
	}
	t.Fatalf("%s holds nothing for %s", holder.Name, owner.Name)
	return nil
}

// Block makes a block for the holder's shelf, of a new archive of size bytes.
func (s *StandIn) Block(size int) (block.Header, io.Reader) {
	s.t.Helper()
	content := make([]byte, size)
	_, _ = rand.Read(content)
	label := block.Label{Vault: "laptop", Name: archive.NameOf(archive.Data, content), Size: int64(size)}
	source := block.NewSource(s.Secret.SealKey(), block.IDOf(s.Secret.SealKey(), label.Vault, label.Name), label)
	d, err := source.Describe(bytes.NewReader(content), s.Held.Owner, s.Held.Group, s.Held.Layout.K, s.Held.Layout.N)
	if err != nil {
		s.t.Fatal(err)
	}
	d.Sign(s.Signer)
	return block.Header{Slot: s.Held.Slot, Descriptor: d}, d.Layout.Block(source.Padded(bytes.NewReader(content)), int(s.Held.Slot), 0)
}

func dialOnly(addr string) func(context.Context, string, string) (net.Conn, error) {
	return func(ctx context.Context, network, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, network, addr)
	}
}
