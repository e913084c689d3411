package lan

import (
	"context"
	"encoding/json"
	"os"
	"os/signal"
	"syscall"
	"testing"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/lab/need"
	"github.com/porch-backup/porch/internal/lab/netlab"
)

// TestMain also plays a gateway and a device, which run only in a test's namespaces.
func TestMain(m *testing.M) {
	if netlab.Role() == "" {
		os.Exit(m.Run())
	}
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM)
	defer stop()
	if netlab.Role() == "gateway" {
		hosts := func() []string { return []string{netlab.GatewayLAN} }
		Announcement{Key: identity.Key{1}, Interface: "lan", Port: 7450, Addresses: hosts}.Run(ctx)
	}
	for ctx.Err() == nil {
		for gateway := range browse(ctx) {
			_ = json.NewEncoder(os.Stdout).Encode(gateway.addr)
		}
	}
}

func TestAProgramWithoutABrowserStillGetsThroughItsFirewall(t *testing.T) {
	need.Time(t)
	t.Parallel()
	house := netlab.New(t).Home(netlab.Public)
	computer := house.Device()
	computer.Nft("table inet firewall { chain input { type filter hook input priority 0; udp dport != 5353 drop; }; }")
	netlab.Self[string](house.Gateway, "gateway")
	netlab.Self[string](computer, "device").Until("it finds the gateway", func(addr string) bool { return addr == netlab.GatewayLAN+":7450" })
}
