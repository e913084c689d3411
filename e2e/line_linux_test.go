package e2e_test

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/porch-backup/porch/agent/doctor"
	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/agent/uplink"
	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/lab/need"
	"github.com/porch-backup/porch/internal/lab/netlab"
)

// town is a circle on a small Internet of its own, with a public coordinator.
type town struct {
	*netlab.Internet
	t           testing.TB
	coordinator *lab.Coordinator
}

// house is a gateway on its line.
type house struct {
	*lab.Home
	line *netlab.Home
	kind netlab.Kind
	t    testing.TB
}

func newTown(t testing.TB, coordinatorFlags ...string) *town {
	t.Helper()
	need.Time(t)
	w := &town{Internet: netlab.New(t), t: t, coordinator: lab.NewCoordinator(t, coordinatorFlags...)}
	w.coordinator.Prefix = w.Home(netlab.Public).Gateway.Prefix()
	w.coordinator.Listen = ":7451"
	w.coordinator.Start()
	return w
}

// house starts a gateway, which joins the circle by itself.
func (w *town) house(name string, kind netlab.Kind, flags ...string) *house {
	w.t.Helper()
	h := &house{Home: lab.NewHome(w.t, name, append([]string{"--port-mapping=true"}, flags...)...), line: w.Home(kind), kind: kind, t: w.t}
	h.Prefix = h.line.Gateway.Prefix()
	h.WAN = ":7451"
	h.Env = []string{"PORCHD_JOIN=" + w.invite()}
	h.Launch()
	return h
}

func (w *town) invite() string { return w.coordinator.Run("invite").OK() }

// laptop pairs a device, which runs on the gateway's own host.
func (h *house) laptop() *lab.Device {
	h.t.Helper()
	d := lab.NewDevice(h.t)
	d.Prefix = h.Prefix
	d.Phrase = lab.JSON[struct{ Phrase string }](d.Porch("setup", "--code", h.Code(), "--gateway", h.LAN, "--name", "laptop", "--json")).Phrase
	return d
}

func (h *house) awaitGroup(n int) {
	h.t.Helper()
	h.Await("it has its holders", func(s status.Status) bool { return s.Buffer.Ready && s.Protection.N == n })
}

// sideBySide runs subtests that mostly wait, without taking a parallel test's place each.
func sideBySide[Case any](t *testing.T, cases map[string]Case, test func(*testing.T, Case)) {
	var running sync.WaitGroup
	for name, c := range cases {
		running.Go(func() { t.Run(name, func(t *testing.T) { test(t, c) }) })
	}
	running.Wait()
}

// needsRelay holds where one NAT picks ports that cannot be foreseen, and the
// other lets in only ports that it has sent to.
func needsRelay(a, b netlab.Kind) bool {
	open := func(k netlab.Kind) bool { return k == netlab.Public || k == netlab.Mapped }
	blocked := func(from, to netlab.Kind) bool { return from == netlab.Symmetric && !open(to) }
	return blocked(a, b) || blocked(b, a)
}

func (h *house) awaitPaths(holders []*house) {
	h.t.Helper()
	for _, holder := range holders {
		key := holder.Status().Gateway.Key
		relayed := needsRelay(h.kind, holder.kind)
		h.Await(fmt.Sprintf("its path to %s is relayed: %t", holder.Name, relayed), func(s status.Status) bool {
			return slices.ContainsFunc(s.WAN.Peers, func(p uplink.PeerStatus) bool { return p.Key == key && p.Relayed == relayed })
		})
	}
}

func TestEveryPairOfNATsBacksUpAndRestores(t *testing.T) {
	t.Parallel()
	w := newTown(t)
	ports := map[netlab.Kind]string{
		netlab.Public:    "ok: Other homes can dial 11.0.",
		netlab.Mapped:    "which the router forwards by UPnP IGD 2",
		netlab.Cone:      "is behind a NAT. The router answers neither UPnP nor NAT-PMP",
		netlab.Symmetric: "(symmetric NAT)",
		netlab.Double:    "(double NAT)",
	}
	var holders []*house
	owners := map[string]*house{}
	for kind := range ports {
		holders = append(holders, w.house(string(kind)+"-holder", kind))
		// Each needs all five holders, for the backup and for the restore.
		owners[string(kind)] = w.house(string(kind)+"-owner", kind, "--offer", "0", "--redundancy", "5/5")
	}
	ticket := w.invite()
	sideBySide(t, owners, func(t *testing.T, h *house) {
		h.awaitGroup(5)
		folder, laptop := lab.Folder(t, 3, 200_000), h.laptop()
		laptop.Porch("backup", folder, "--wait", "safe").OK()
		h.awaitPaths(holders)
		lab.Eventually(t, func() error {
			port := finding(lab.JSON[doctor.Report](h.Porchd("doctor", "--json")), "port")
			return lab.Unless(strings.Contains(port, ports[h.kind]), "the doctor says of the port: %s", port)
		})

		h.Erase()
		h.Env = nil
		h.Start()
		recovered := lab.NewDevice(t)
		recovered.Prefix = h.Prefix
		recovered.Porch("recover", "--code", h.Code(), "--gateway", h.LAN, "--circle", ticket, "--phrase-file", writeTemp(t, laptop.Phrase)).OK()
		recovered.Restores(folder)
		h.awaitPaths(holders)
		if h.Stop(); h.kind == netlab.Mapped && len(h.line.Mappings()) > 0 {
			t.Errorf("the router still has %q", h.line.Mappings())
		}
	})
}
