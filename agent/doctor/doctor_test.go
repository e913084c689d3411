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

func TestNoCheckContradictsTheStatus(t *testing.T) {
	with := func(c status.Concern) func(*Facts) {
		return func(f *Facts) { f.Status.Judge([]status.Concern{c}) }
	}
	untried := func(nat wan.NAT) func(*Facts) {
		return func(f *Facts) {
			f.Survey = uplink.Survey{}
			f.Status.WAN.NAT = nat
		}
	}
	for _, c := range []struct {
		change      func(*Facts)
		check       string
		want        Verdict
		says, never string
	}{
		{untried(wan.NATNone), "port", OK, "should be able to dial", "connected"},
		{untried(wan.NATSymmetric), "port", Warning, "symmetric NAT", "connected"},
		{untried(wan.NATSymmetric), "port", Warning, "Turn on UPnP", "start a circle"},
		{func(*Facts) {}, "circle", OK, "3 of 3", "coordinator answers"},
		{with(status.Concernf(status.Disk, "the disk has stopped answering; check its cable")), "disk", Failure, "Check its cable.", "reading"},
		{with(status.Concernf(status.Disk, "it holds no buffer; adopt it")), "disk", Failure, "Adopt it.", "Nothing else needs doing"},
		{with(status.Concernf(status.Starting, "the gateway is reading its disk")), "disk", Warning, "reading its disk", "plugged in"},
		{with(status.Concernf(status.SmallBuffer, "the buffer is too small; raise it")), "disk", Warning, "too small", "free"},
		{with(status.Concernf(status.Unreachable, "1 MB cannot be reached; back up again")), "circle", Failure, "1 MB cannot be reached.", "online"},
		{with(status.Concernf(status.Away, "a restore would wait for Ada; ask her")), "circle", Warning, "wait for Ada", "online"},
		{with(status.Concernf(status.Holding, "a restore waits for the desktop; switch it on")), "circle", Warning, "Switch it on.", "online"},
		{func(f *Facts) { f.Status.Protection.ReadableBytes = 1 }, "circle", OK, "can be read now", "wait"},
		{func(f *Facts) {
			f.Status.Protection.Confirmation = status.Confirmation{ReadableBytes: 1, DelayedBytes: 1}
		}, "circle", OK, "would wait", "read now"},
		{func(f *Facts) { f.Status.Protection.ReadableBytes, f.Status.Protection.UnconfirmedHomes = 1, 1 }, "circle", OK, "1 lately did not", "read now"},
		{func(f *Facts) { f.Status.Protection.UnknownBytes, f.Status.Summary = 1, "It is not known." }, "circle", Warning, "not known", "online"},
		{func(f *Facts) {
			f.Status.Level, f.Status.Summary = status.Warning, "No home that holds it can be spared."
		}, "circle", Warning, "can be spared", "online"},
	} {
		f := healthy()
		c.change(f)
		for _, got := range Examine(*f).Findings {
			text := got.Text + got.Advice
			if got.Check != c.check {
				if got.Verdict != OK {
					t.Errorf("%q: also got %+v", c.says, got)
				}
			} else if got.Verdict != c.want || !strings.Contains(text, c.says) || strings.Contains(text, c.never) {
				t.Errorf("%q: got %+v", c.says, got)
			}
		}
	}
}
