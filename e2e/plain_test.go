package e2e_test

import (
	"bytes"
	"io"
	"net"
	"sync"
	"testing"

	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/lab/need"
)

// eavesdrop returns an address that leads to target, and all that is sent through it.
func eavesdrop(t *testing.T, target string) (address string, heard *lab.Log) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	heard = new(lab.Log)
	var copies sync.WaitGroup
	t.Cleanup(func() {
		_ = listener.Close()
		copies.Wait()
	})
	forward := func(to, from net.Conn, copied io.Writer) {
		defer to.Close()
		_, _ = io.Copy(to, io.TeeReader(from, copied))
	}
	copies.Go(func() {
		for {
			device, err := listener.Accept()
			if err != nil {
				return
			}
			gateway, err := net.Dial("tcp", target)
			if err != nil {
				_ = device.Close()
				continue
			}
			copies.Go(func() { forward(gateway, device, heard) })
			copies.Go(func() { forward(device, gateway, io.Discard) })
		}
	})
	return listener.Addr().String(), heard
}

func TestTheLANCarriesDataPacksOutsideTLSUnlessThatIsOff(t *testing.T) {
	need.Time(t)
	t.Parallel()
	for setting, wantPacks := range map[string]int{"--plain-intake=true": 1, "--plain-intake=false": 0} {
		home := lab.NewHome(t, "home", setting)
		home.InProcess = true
		address, heard := eavesdrop(t, home.Start().LAN)
		laptop, folder := lab.NewDevice(t), lab.Folder(t, 3, 100_000)
		laptop.Porch("setup", "--code", home.Code(), "--gateway", address, "--name", "laptop", "--json").OK()
		laptop.Porch("backup", folder).OK()
		laptop.Restores(folder)
		// Every archive of a vault begins with these bytes.
		sent := []byte(heard.String())
		if packs := bytes.Count(sent, []byte("porchv\x01")); packs != wantPacks || bytes.Contains(sent, []byte(".jpg")) {
			t.Errorf("with %s, %d archives were sent outside TLS, or a file's name was", setting, packs)
		}
	}
}
