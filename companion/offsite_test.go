package companion

import (
	"context"
	"crypto/tls"
	"net"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/lan"
)

// A router without routes answers as version 0.1.0 does to a request that it lacks.
func TestAnOffsiteCheckSaysThatAnOldGatewayNeedsAnUpgrade(t *testing.T) {
	t.Parallel()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	gateway := identity.Seed{1}.Signer()
	ctx, cancel := context.WithCancel(t.Context())
	var serving sync.WaitGroup
	serving.Go(func() { _ = lan.Serve(ctx, listener, gateway, wire.NewMux(), lan.Others{TLS: new(tls.Config)}) })
	defer serving.Wait()
	defer cancel()

	link := lan.Link{Gateway: gateway.Key(), Address: listener.Addr().String(), Vault: "laptop"}
	d := connect(Folders{t.TempDir(), t.TempDir()}, identity.Seed{2}.Signer(), pairing{Link: link}, func(string) {})
	defer d.Close()
	_, err = d.CheckOffsite(ctx, nil)
	if err == nil || !strings.Contains(err.Error(), "upgrade porchd") {
		t.Errorf("got %v", err)
	}
	if r := d.OffsiteRecord(); !r.Due(time.Now()) || r.Loss != "" || !strings.Contains(r.Obstacle, "upgrade porchd") {
		t.Errorf("the record is %+v", r)
	}
}
