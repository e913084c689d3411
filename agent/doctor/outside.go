package doctor

import (
	"fmt"
	"strings"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/scheduler"
	"github.com/porch-backup/porch/wan"
)

func (f Facts) port() Finding {
	w := f.Status.WAN
	obstacle, advice := f.portObstacle()
	relayed := f.relayed()
	dialable := w.NAT == wan.NATNone || w.NAT == wan.NATMapped
	switch {
	case strings.HasPrefix(w.Addresses[0], "127.") || strings.HasPrefix(w.Addresses[0], "[::1]"):
		return newFinding(Warning, "The gateway listens for other homes at %s, which only this machine can reach.", w.Addresses[0]).
			advise("Leave the address out of wan_listen, and check that the machine is online.")
	case f.Survey.PortOpen && w.NAT == wan.NATMapped:
		return newFinding(OK, "Other homes can dial %s, which the router forwards by %s.", w.Addresses[0], w.Mapping.Method)
	case f.Survey.PortOpen:
		return newFinding(OK, "Other homes can dial %s.", w.Addresses[0])
	case !f.Survey.PortTried && dialable:
		return newFinding(OK, "Other homes should be able to dial %s. %s", w.Addresses[0], f.whyUntried())
	case !f.Survey.PortTried && f.Status.Circle.Key == nil:
		return newFinding(Warning, "%s %s", f.whyUntried(), obstacle).advise("To start a circle here: %s", advice)
	case !f.Survey.PortTried:
		return newFinding(Warning, "%s %s", f.whyUntried(), obstacle).advise("%s", sentence(advice))
	case f.Status.Circle.Hosting:
		return newFinding(Failure, "This gateway coordinates its circle, but other homes cannot dial it. %s", obstacle).advise("%s", sentence(advice))
	case len(relayed) > 0:
		return newFinding(Warning, "The port is closed. %s Traffic with %s goes through a relay, which is slower.", obstacle, strings.Join(relayed, ", ")).
			advise("%s", sentence(advice))
	}
	return newFinding(OK, "The port is closed, and other homes get through by introduction. %s", obstacle).advise("To make that surer: %s", advice)
}

func (f Facts) whyUntried() string {
	switch {
	case f.Status.Circle.HomesOnline == 0:
		return "No other home is connected to try the port."
	case f.Survey.Answered == 0:
		return "No other home has tried the port yet."
	}
	return "The port could not be tried: that takes a home which reaches this one directly, across the Internet."
}

// portObstacle says what keeps the port closed, and how to open it.
func (f Facts) portObstacle() (text, advice string) {
	w := f.Status.WAN
	forward := fmt.Sprintf("forward UDP port %d to this gateway on the router in front", w.Port)
	if m := w.Mapping; m.Router.IsValid() {
		forward = fmt.Sprintf("forward UDP port %d to %s on the router at %s", w.Port, m.Local, m.Router)
	}
	switch w.NAT {
	case wan.NATNone:
		return "A firewall is in the way.", fmt.Sprintf("allow UDP port %d in from the WAN.", w.Port)
	case wan.NATMapped:
		return "The router says that it forwards the port, but nothing arrives.",
			fmt.Sprintf("allow UDP port %d in this machine's firewall and in the router's.", w.Port)
	case wan.NATCarrier:
		return "Your provider shares one address among its customers (carrier NAT).",
			"turn on IPv6, or ask the provider for a public IPv4 address. If it gives you a range of ports (MAP-E), put one of them in wan_listen."
	case wan.NATDouble:
		return "The router in front is itself behind another (double NAT).",
			"put one of the two in bridge mode, or " + forward + " and on the one beyond it. If that one is your provider's, turn on IPv6."
	}
	text = "The gateway is behind a NAT."
	if w.NAT == wan.NATSymmetric {
		text = "The gateway is behind a NAT that uses another port for each peer (symmetric NAT)."
	}
	if !f.Line.PortMapping {
		return text, "turn port_mapping on, or " + forward + "."
	}
	return strings.TrimSpace(text + " " + sentence(w.Mapping.Problem)), "turn on UPnP or NAT-PMP, or " + forward + "."
}

func (f Facts) relayed() (homes []string) {
	for _, peer := range f.Status.WAN.Peers {
		if peer.Relayed {
			homes = append(homes, f.homeTitle(peer.Key))
		}
	}
	return homes
}

func (f Facts) homeTitle(gateway identity.Key) string {
	for _, home := range f.Status.Circle.Members {
		if home.Gateway == gateway {
			return home.Title()
		}
	}
	return "the coordinator"
}

func (f Facts) line() Finding {
	w := f.Status.WAN
	underCap := w.MonthlyCap == 0 || w.MonthBytes < w.MonthlyCap
	switch {
	case w.Paused:
		return newFinding(Warning, "Transfers are %s.", w.Held).advise("Nothing gets offsite, or comes back, until `porchd resume`.")
	case w.Held != "" && w.Window != "" && underCap:
		return newFinding(OK, "%s", sentence(w.Held))
	case w.Held != "":
		return newFinding(Warning, "Nothing is being sent: %s.", w.Held).advise("Change that setting and reload, or new backups stay in this home.")
	case f.Line.Download == scheduler.Off:
		return newFinding(Warning, "Nothing is being received: download_rate is off.").advise("Restores, and the other homes' backups, wait until it is on.")
	}
	return newFinding(OK, "%s", sentence(w.Pace()))
}
