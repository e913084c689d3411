//go:build linux

package netlab

import (
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/porch-backup/porch/internal/lab/need"
)

// UPnP starts miniupnpd afresh on the home's box, as after a reboot, with more
// lines for its configuration. NAT-PMP is off unless they say enable_natpmp=yes.
func (h *Home) UPnP(config string) {
	t := h.net.t
	t.Helper()
	program := need.Tool(t, "miniupnpd")
	if h.upnp != nil {
		h.upnp()
		h.Box.Nft("flush chain inet filter miniupnpd\nflush chain inet filter prerouting_miniupnpd")
	}
	dir := t.TempDir()
	file := filepath.Join(dir, "miniupnpd.conf")
	config = "ext_ifname=wan\nlistening_ip=lan\nipv6_disable=yes\nsecure_mode=yes\nhttp_port=5000\n" +
		"uuid=5c1f3c52-7a1e-4c8e-9d55-0e0c9a3b7f11\n" + config + "\n"
	if err := os.WriteFile(file, []byte(config), 0o600); err != nil {
		t.Fatal(err)
	}
	h.upnp = h.Box.Start(h.Box.Command(program, "-d", "-f", file, "-P", filepath.Join(dir, "pid")))
	for deadline := time.Now().Add(30 * time.Second); ; time.Sleep(10 * time.Millisecond) {
		if sockets := h.Box.Run("", "ss", "-Hlun"); strings.Contains(sockets, ":1900") || strings.Contains(sockets, ":5351") {
			return
		}
		if time.Now().After(deadline) {
			t.Fatal("miniupnpd did not start")
		}
	}
}

// Mappings returns the box's forwarding rules, one a line.
func (h *Home) Mappings() (rules []string) {
	h.net.t.Helper()
	for line := range strings.Lines(h.Box.Run("", "nft", "list", "chain", "inet", "filter", "prerouting_miniupnpd")) {
		if strings.Contains(line, "dnat") {
			rules = append(rules, strings.TrimSpace(line))
		}
	}
	return rules
}
