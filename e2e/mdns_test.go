package e2e_test

import (
	"testing"

	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/lab/netlab"
)

func TestADeviceFindsItsGatewayByMDNSAndFindsItAgain(t *testing.T) {
	t.Parallel()
	house := netlab.New(t).Home(netlab.Public)
	computer := house.Device()
	// Two gateways announce themselves on one LAN, and the code picks its own.
	gateway := func(name, port string) *lab.Home {
		h := lab.NewHome(t, name, "--mdns", "--lan-interface", "lan")
		h.Prefix, h.LAN, h.WAN, h.Web = house.Gateway.Prefix(), ":"+port+"0", "127.0.0.1:"+port+"1", "127.0.0.1:"+port+"2"
		return h.Start()
	}
	neighbour, home := gateway("neighbour", "746"), gateway("home", "747")
	laptop, folder := lab.NewDevice(t), lab.Folder(t, 2, 10_000)
	laptop.Prefix = computer.Prefix()
	laptop.Porch("setup", "--code", home.Code(), "--json").OK()
	laptop.Porch("backup", folder).OK()
	if neighbour.Status().Gateway.Home != nil || home.Status().Gateway.Home == nil {
		t.Fatal("the wrong gateway was claimed")
	}

	house.Gateway.Run("", "ip", "addr", "del", netlab.GatewayLAN+"/24", "dev", "lan")
	house.Gateway.Run("", "ip", "addr", "add", "192.168.1.77/24", "dev", "lan")
	lab.AddFiles(t, folder, "new", 2, 10_000)
	laptop.Porch("backup", folder).OK()
	laptop.Restores(folder)
}
