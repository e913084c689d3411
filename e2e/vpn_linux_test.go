package e2e_test

import (
	"testing"

	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/lab/netlab"
)

func TestALaptopBacksUpThroughTheHomesVPN(t *testing.T) {
	t.Parallel()
	internet := netlab.New(t)
	house := internet.Home(netlab.Public)
	atHome := house.Device()
	home := lab.NewHome(t, "home", "--lan-interface", "lan", "--lan-interface", "wg0")
	home.Prefix = house.Gateway.Prefix()
	home.LAN, home.Web, home.WAN = ":7450", ":7452", ":7451"
	home.Start() // while there is no VPN yet

	laptop := lab.NewDevice(t)
	laptop.Prefix = atHome.Prefix()
	laptop.Porch("setup", "--code", home.Code(), "--gateway", netlab.GatewayLAN, "--json").OK()
	folder := lab.Folder(t, 2, 10_000)

	// The laptop goes on using the gateway's LAN address. The VPN comes up twice.
	for _, trip := range []string{"first", "second"} {
		away := house.VPN("wg0")
		lab.Eventually(t, func() error {
			return lab.Unless(acceptsTCP(away, netlab.GatewayLAN, "7450"), "the gateway does not listen on the VPN")
		})
		laptop.Prefix = away.Prefix()
		lab.AddFiles(t, folder, trip, 2, 10_000)
		laptop.Porch("backup", folder).OK()
		laptop.Restores(folder)
		house.Gateway.Run("", "ip", "link", "del", "wg0")
	}

	internet.Run("", "ip", "route", "add", netlab.GatewayLAN, "via", house.Addr())
	strangersNetwork := house.VPN("guest")
	for _, from := range []*netlab.Host{internet.Host, strangersNetwork} {
		if acceptsTCP(from, netlab.GatewayLAN, "7450") || acceptsTCP(from, netlab.GatewayLAN, "7452") {
			t.Error("the gateway answers on an interface that lan_interface does not name")
		}
	}
}
