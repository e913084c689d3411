package e2e_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/porch-backup/porch/agent/doctor"
	"github.com/porch-backup/porch/agent/events"
	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/agent/uplink"
	"github.com/porch-backup/porch/agent/web"
	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/disk"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/lab/browser"
	"github.com/porch-backup/porch/internal/page"
	"github.com/porch-backup/porch/model"
)

// largeStatus is made up, since a test cannot afford 200 gateways. It has every
// state that a device or a home can be in, and names of the greatest length.
func largeStatus(polls int64) status.Status {
	const gb = int64(1e9)
	s := status.Status{Time: time.Now().Unix(), Version: "test", Gateway: status.Gateway{Home: &identity.Key{}, Name: strings.Repeat("W", 64)}}
	s.Circle = status.Circle{Key: &identity.Key{}, Coordinated: true, Homes: 200, HomesOnline: 178}
	s.Buffer = status.Buffer{Ready: true, Disk: disk.Ready, Usage: buffer.Usage{
		Size: 40 * gb, Used: 29 * gb, Outgoing: 12 * gb, Metadata: gb, Incoming: 5 * gb, Gathering: 3 * gb, Cached: 8 * gb,
	}}
	s.Held = status.Held{OfferBytes: 2000 * gb, FreeBytes: 700 * gb, OnGatewayBytes: 400 * gb, OnDevicesBytes: 900 * gb, MissingBlocks: 1200, RepairedBlocks: polls}
	s.Protection = status.Protection{K: 16, N: 35, Stage: archive.Buffered, SecondsTo: status.SecondsTo{Safe: new(int64(5 * 3600))}}
	s.WAN.UploadLimit, s.WAN.SendRate = "auto", 1_100_000
	for i := range 20 {
		v := status.Vault{Name: archive.Vault(fmt.Sprintf("computer %02d", i)), Paired: true, Archives: 9, LastSnapshot: s.Time - int64(i)*3000}
		switch v.Stages.Offloaded = int64(i+1) * 7 * gb; i {
		case 1:
			v.Name, v.WantedBytes = archive.Vault(strings.Repeat("W", archive.MaxVaultBytes)), 4*gb
		case 2:
			v.Name = archive.ResticVault("server")
		case 12:
			v.Stages.Buffered, v.Stages.Offsite = 9*gb, 3*gb
		case 19:
			v.Quiet, v.LastSnapshot = true, s.Time-9*86400
		}
		v.Stage = v.Stages.Lowest()
		s.Vaults = append(s.Vaults, v)
		s.Protection.Stages.Merge(v.Stages)
	}
	for i := range 200 {
		h := status.Home{ID: model.HomeID(i + 2), Gateway: identity.Key{byte(i)}, Online: i%9 != 8, Holder: i < 35}
		if h.Holder {
			h.TheyHoldBytes, h.WeHoldBytes = 92*gb, int64(i)*2*gb
			s.WAN.Peers = append(s.WAN.Peers, uplink.PeerStatus{Key: h.Gateway, Relayed: i%5 == 1})
		}
		if i == 3 {
			h.Name = strings.Repeat("W", 64)
		}
		s.Circle.Members = append(s.Circle.Members, h)
	}
	s.Judge(nil)
	return s
}

func busyWeek() events.History {
	limitAt := func(at time.Time) string { return map[int]string{2: "400 kB/s", 3: "off"}[at.Hour()/6] }
	h := new(events.Log).History(limitAt)
	for i := range h.SendRates {
		rate := int64(i/40%4) * (500_000 + int64(i*i%97)*1000)
		h.SendRates[i] = new(map[string]int64{"": rate, "400 kB/s": min(rate, 400_000)}[limitAt(time.Unix(h.Start+int64(i)*h.StepSeconds, 0))])
	}
	return h
}

func TestPageStaysUsableWith20DevicesAnd200Homes(t *testing.T) {
	t.Parallel()
	needBrowser(t)
	var polls atomic.Int64
	server, err := web.Open(web.Config{StateDir: t.TempDir(), Events: &events.Log{}, Gateway: web.Gateway{
		Status: func() status.Status { return largeStatus(polls.Add(1)) },
		Doctor: func(context.Context) (doctor.Report, error) { return doctor.Report{}, nil },
	}})
	if err != nil {
		t.Fatal(err)
	}
	mux := http.NewServeMux()
	mux.Handle("/", server)
	mux.Handle("/api/v1/history", page.JSON(func(*http.Request, struct{}) (events.History, error) { return busyWeek(), nil }))
	listener := httptest.NewServer(mux)
	t.Cleanup(listener.Close)
	tab := browser.Open(t, server.Link(listener.Listener.Addr().String()))
	choosePassword(tab)
	rows := func(selector string, want int) {
		t.Helper()
		tab.Until(fmt.Sprintf(`document.querySelectorAll('%s').length === %d`, selector, want))
	}

	// The short lists have what needs attention, wherever it is in the long ones.
	tab.Await("h1", "One device has not backed up for 9 days.")
	tab.Await("#devices", "computer 12", "Safe in about 5 hours.", "computer 19", "Gone quiet")
	tab.Await("#circle table", "Home 28 Away")
	tab.Await("#work", "Restoring", "4 GB is still to come", "Rebuilding 1,200 pieces")
	rows(".device", 6)
	rows("#circle tbody tr", 6)
	tab.Click("Week")
	tab.Await("#upload", "2 MB/s", "Timetable: no sending", "Timetable: at most 400 kB/s")
	tab.Inspect("large")
	tab.Click("Show all 20")
	tab.Click("Show all 200")
	rows(".device", 20)
	rows("#circle tbody tr", 200)
	tab.Await("#circle table", "Home 3 Online, relayed")

	// An update keeps the focus and what is typed, and touches only what has changed.
	tab.Fill("[type=search]", "home 19")
	rows("#circle tbody tr", 11)
	changed := browser.Eval[[]string](tab, `new Promise((resolve) => new MutationObserver((changes) =>
		resolve(changes.map((change) => change.target.parentElement.closest('section').id))).observe(
		document.querySelector('main'), {subtree: true, childList: true, characterData: true}))`)
	if typed := browser.Eval[string](tab, `document.activeElement.value`); typed != "home 19" || len(changed) > 10 {
		t.Errorf("an update changed %q, and left %q typed", changed, typed)
	}
}
