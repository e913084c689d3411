package e2e_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/godbus/dbus/v5"

	"github.com/porch-backup/porch/companion"
	"github.com/porch-backup/porch/companion/scenetest"
	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/lab/browser"
	"github.com/porch-backup/porch/internal/lab/need"
)

// panel is a desktop's tray, on a bus of the test's own.
type panel struct {
	t     *testing.T
	bus   *dbus.Conn
	icons chan string // the names of those who have registered one
}

func newPanel(t *testing.T) (p *panel, address string) {
	config := filepath.Join(t.TempDir(), "bus.conf")
	scenetest.Must(t, os.WriteFile(config, []byte(`<busconfig><listen>unix:tmpdir=/tmp</listen>
		<policy context="default"><allow send_destination="*"/><allow receive_sender="*"/><allow own="*"/></policy></busconfig>`), 0o600))
	daemon := lab.Start(t, nil, nil, need.Tool(t, "dbus-daemon"), "--config-file", config, "--print-address", "--nofork")
	t.Cleanup(func() { daemon.Stop() }) // so that it removes its socket
	lab.Eventually(t, func() error {
		return lab.Unless(strings.HasSuffix(daemon.Stdout.String(), "\n"), "no bus: %s", daemon.Stderr)
	})
	address = strings.TrimSpace(daemon.Stdout.String())
	bus, err := dbus.Connect(address)
	scenetest.Must(t, err)
	t.Cleanup(func() { _ = bus.Close() })
	p = &panel{t: t, bus: bus, icons: make(chan string, 16)}
	const watcher = "org.kde.StatusNotifierWatcher"
	scenetest.Must(t, bus.Export(p, "/StatusNotifierWatcher", watcher))
	_, err = bus.RequestName(watcher, 0)
	scenetest.Must(t, err)
	return p, address
}

func (p *panel) RegisterStatusNotifierItem(sender dbus.Sender, _ string) *dbus.Error {
	p.icons <- string(sender)
	return nil
}

// awaitItem returns the number of the menu's visible item whose label has a text.
func (p *panel) awaitItem(icon, text string) (id int32) {
	lab.Eventually(p.t, func() error {
		var items []struct {
			ID         int32
			Properties map[string]dbus.Variant
		}
		ids := []int32{1, 2, 3, 4, 5, 6}
		if err := p.menu(icon).Call("com.canonical.dbusmenu.GetGroupProperties", 0, ids, []string{}).Store(&items); err != nil {
			return err
		}
		for _, item := range items {
			label, _ := item.Properties["label"].Value().(string)
			if strings.Contains(label, text) && item.Properties["visible"].Value() != false {
				id = item.ID
				return nil
			}
		}
		return lab.Unless(false, "no %q in the menu %v", text, items)
	})
	return id
}

func (p *panel) menu(icon string) dbus.BusObject {
	return p.bus.Object(icon, "/StatusNotifierItem/menu")
}

// clickUntil repeats the click, since the icon drops one that comes while it is busy.
func (p *panel) clickUntil(icon, label string, done func() bool) {
	id := p.awaitItem(icon, label)
	lab.Eventually(p.t, func() error {
		if done() {
			return nil
		}
		err := p.menu(icon).Call("com.canonical.dbusmenu.Event", 0, id, "clicked", dbus.MakeVariant(""), uint32(0)).Err
		return lab.Unless(false, "%q does nothing (%v)", label, err)
	})
}

func TestTheTrayIconFollowsTheStateAndOpensThePage(t *testing.T) {
	t.Parallel()
	gateway := lab.NewHome(t, "home").Start()
	tray, address := newPanel(t)
	laptop := newDesktopComputer(t, t.TempDir())
	laptop.Prefix = append(laptop.Prefix, "DBUS_SESSION_BUS_ADDRESS="+address, "DISPLAY=:none")
	opened := filepath.Join(t.TempDir(), "opened")
	opener := "#!" + need.Tool(t, "/bin/sh") + "\necho \"$1\" >>'" + opened + "'\n"
	scenetest.Must(t, os.WriteFile(filepath.Join(laptop.bin, "xdg-open"), []byte(opener), 0o700))
	laptop.Porch("setup", "--code", gateway.Code(), "--gateway", gateway.LAN).OK()
	laptop.Porch("schedule", lab.Folder(t, 1, 10)).OK()
	service := laptop.Start("run")

	lab.Eventually(t, func() error { return lab.Unless(len(tray.icons) > 0, "no icon; the service says %s", service.Stderr) })
	icon := <-tray.icons
	tray.awaitItem(icon, "not safe from a fire")
	state := companion.Folders{State: laptop.Dir}
	tray.clickUntil(icon, "Pause for an hour", func() bool { return !state.PausedUntil().IsZero() })
	tray.awaitItem(icon, "Backups are paused")
	tray.clickUntil(icon, "Resume", func() bool { return state.PausedUntil().IsZero() })
	tray.awaitItem(icon, "not safe from a fire")

	var links []byte
	tray.clickUntil(icon, "Open Porch", func() bool {
		links, _ = os.ReadFile(opened)
		return strings.Contains(string(links), "\n")
	})
	browser.Open(t, strings.Fields(string(links))[0]).Await("h1", "not safe from a fire")

	service.Kill()
	lab.Eventually(t, func() error {
		var present bool
		err := tray.bus.BusObject().Call("org.freedesktop.DBus.NameHasOwner", 0, icon).Store(&present)
		return lab.Unless(err == nil && !present, "the icon outlives the service (%v)", err)
	})
}
