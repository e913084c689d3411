package doctor

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/agent/uplink"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/wan"
)

var friend = identity.Key{2}

func healthy() *Facts {
	f := &Facts{
		Line: uplink.DefaultSettings(), Survey: uplink.Survey{Answered: 2, PortOpen: true, PortTried: true},
		Now: time.Date(2027, 1, 2, 3, 4, 0, 0, time.UTC), BufferDir: "/mnt/usb", DiskFree: 100e9,
		LANInterface: "br-lan", LANHosts: []string{"192.168.1.1"}, MDNS: true,
	}
	s := &f.Status
	s.Buffer.Size, s.Protection.K, s.Vaults = 10e9, 2, []status.Vault{{Paired: true}}
	s.Circle = status.Circle{Key: &identity.Key{1}, Homes: 3, HomesOnline: 3, Members: []status.Home{{ID: 2, Name: "Ada", Gateway: friend}}}
	s.WAN = uplink.Status{Port: 7451, Addresses: []string{"203.0.113.1:7451"}, NAT: wan.NATNone, ClockSet: true}
	s.WAN.UploadLimit = "auto"
	return f
}

func TestEachFaultIsNamedOnce(t *testing.T) {
	closed := func(nat wan.NAT, hosting bool) func(*Facts) {
		return func(f *Facts) {
			f.Survey.PortOpen, f.Status.WAN.NAT, f.Status.Circle.Hosting = false, nat, hosting
			f.Status.WAN.Peers = []uplink.PeerStatus{{Key: friend, Relayed: true}}
		}
	}
	for _, c := range []struct {
		change func(*Facts)
		check  string
		want   Verdict
		says   string
	}{
		{func(*Facts) {}, "port", OK, "can dial 203.0.113.1:7451"},
		{func(f *Facts) {
			f.DiskFault = errors.New("the disk is not mounted")
			f.Status.Problems = []string{f.DiskFault.Error()}
		}, "disk", Failure, "The disk is not mounted."},
		{func(f *Facts) { f.DiskFree = 1e6 }, "disk", Failure, "is full"},
		{func(f *Facts) { f.DiskFree = 5e9 }, "disk", Warning, "Lower buffer_size"},
		{func(f *Facts) { f.Survey.ClockAhead = 3 * time.Hour }, "clock", Warning, "3h behind"},
		{func(f *Facts) { f.Survey.ClockAhead = -time.Hour }, "clock", Warning, "1h ahead of"},
		{func(f *Facts) { f.Now = time.Unix(0, 0) }, "clock", Warning, "cannot be right"},
		{func(f *Facts) { f.Status.WAN.ClockSet = false }, "clock", Warning, "NTP"},
		{func(f *Facts) { f.LANHosts = nil }, "lan", Failure, "br-lan has no address"},
		{func(f *Facts) { f.LANHosts[0] = "0.0.0.0" }, "lan", Warning, "every interface"},
		{func(f *Facts) { f.Status.Vaults = nil }, "lan", Warning, "porchd pair"},
		{closed(wan.NATNone, true), "port", Failure, "Allow UDP port 7451"},
		{closed(wan.NATCarrier, false), "port", Warning, "IPv6"},
		{closed(wan.NATDouble, false), "port", Warning, "bridge mode"},
		{closed(wan.NATSymmetric, false), "port", Warning, "home 2 (Ada) goes through a relay"},
		{func(f *Facts) { f.Status.Circle.Homes = 0 }, "circle", Failure, "porchd invite"},
		{func(f *Facts) { f.Status.Circle.HomesOnline = 1 }, "circle", Warning, "a restore needs 2"},
		{func(f *Facts) { f.Survey.Silent = []identity.Key{friend} }, "circle", Warning, "Ada"},
		{func(f *Facts) { f.Survey.Answered, f.Survey.Silent = 0, []identity.Key{{9}} }, "circle", Failure, "No answer from the coordinator"},
		{func(f *Facts) {
			f.Status.WAN.Held = "the monthly_cap is used up"
			f.Status.Problems = []string{f.Status.WAN.Held}
		}, "line", Warning, "monthly_cap"},
	} {
		f := healthy()
		c.change(f)
		report := Examine(*f)
		if report.Healthy != (c.want != Failure) {
			t.Errorf("%q: healthy is %t", c.says, report.Healthy)
		}
		for _, got := range report.Findings {
			if got.Check == c.check && (got.Verdict != c.want || !strings.Contains(got.Text+got.Advice, c.says)) || got.Check != c.check && got.Verdict != OK {
				t.Errorf("%q: got %+v", c.says, got)
			}
		}
	}
}
