package agent

import (
	"context"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/porch-backup/porch/agent/doctor"
	"github.com/porch-backup/porch/agent/internal/reachability"
	"github.com/porch-backup/porch/agent/roster"
	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/agent/uplink"
	"github.com/porch-backup/porch/agent/web"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan"
	"github.com/porch-backup/porch/wan/circle"
)

// The control calls by which homes find each other again.
const (
	// CallAddress takes a host to put before the gateway's own addresses, or "".
	CallAddress wire.Call[string, web.Address] = "/address"
	// CallCall takes an address, and answers with what has happened, in sentences.
	CallCall wire.Call[string, string] = "/call"
	// CallCaution takes a ticket, and answers with why its addresses may fail, or "".
	CallCaution wire.Call[string, string] = "/caution"
)

// callLine asks a member how it can be reached.
const callLine wire.Call[wire.None, reachability.Line] = "/peer/v1/line"

const (
	lineTimeout   = 3 * time.Second
	maxLinesAsked = 16
	// cutOffBeats is how long a gateway that has just started may go without any other home.
	cutOffBeats = 2
)

func (a *Agent) routeAddress(mux *http.ServeMux) {
	command(mux, CallAddress, func(_ context.Context, at string) (web.Address, error) { return a.address(at) })
	command(mux, CallCall, a.call)
	command(mux, CallCaution, func(ctx context.Context, ticket string) (string, error) { return a.ticketCaution(ctx, ticket), nil })
}

func (a *Agent) address(at string) (web.Address, error) {
	var given uplink.PublicAddress
	if err := given.Set(at); err != nil {
		return web.Address{}, wire.Invalid.Errorf("%q is not this home's public address: %v", at, err)
	}
	addrs := a.uplink.Addrs()
	if given != "" {
		addr := string(given)
		if _, _, err := net.SplitHostPort(addr); err != nil {
			addr = net.JoinHostPort(strings.Trim(addr, "[]"), strconv.Itoa(int(a.uplink.Status().Port)))
		}
		addrs = slices.Insert(addrs, 0, addr)
	}
	answer := web.Address{Address: a.roster.AddressAt(addrs)}
	if reachability.AllPrivate(addrs) {
		answer.Warning = "This gateway knows only private addresses (" + strings.Join(addrs, ", ") + "), which cannot be called across the Internet. " +
			"Forward UDP port " + strconv.Itoa(int(a.uplink.Status().Port)) + " to it on the router in front, and give the public address which that router shows."
	}
	return answer, nil
}

func (a *Agent) call(ctx context.Context, address string) (string, error) {
	home, err := a.roster.CallAddress(ctx, address)
	if err != nil {
		return "", err
	}
	if home == 0 {
		return "The new gateway has answered. Its household can now recover, with any ticket of the circle. " +
			"Leave this gateway on: it keeps the way open for a day, and then tells the other homes.", nil
	}
	return "This gateway has reached " + a.titleOf(home) + ", and now tells the other homes. " +
		"If one of them is still cut off in ten minutes, have it call the same address.", nil
}

func (a *Agent) titleOf(id model.HomeID) string {
	m, _ := a.roster.View().Member(id)
	return status.Home{ID: id, Name: m.Name}.Title()
}

// cutOffConcerns tells of a gateway that reaches none of its friends. Homes that are
// off look just like homes that have lost each other's addresses.
func (a *Agent) cutOffConcerns(view *roster.View, standing roster.Standing) []status.Concern {
	host := view.Charter().Host
	coordinatorElsewhere := standing.Coordinated && host != view.Me
	settled := time.Since(a.started) > max(cutOffBeats*view.Heartbeat(), troublePatience)
	alone := len(view.Others()) > 0 && standing.Online == 0 && !coordinatorElsewhere
	if host == 0 || !alone || !settled {
		return nil
	}
	return []status.Concern{status.Concernf(status.CutOff, "no other home answers; if they are on and this home is online, an address may have changed: "+
		"run `porchd address` in the home that can be dialled, and give what it prints to `porchd call` in any other").
		Advise(status.Call, "If they are on and this home is online, an address may have changed. "+
			"The home that can be dialled then sends its address (`porchd address`) to any friend, who calls it (`porchd call`).")}
}

// callAdvice continues a sentence on the coordinator's silence, for a home that is not cut
// off itself.
func callAdvice(view *roster.View, standing roster.Standing) string {
	if view.Charter().Host == 0 || standing.Online == 0 || wire.Answered(standing.Fault) {
		return ""
	}
	return ". If its home is on but has a new address, have them run `porchd address`, and give what it prints to `porchd call`"
}

// ownLine has a member try the port, if there is one to ask.
func (a *Agent) ownLine(ctx context.Context) reachability.Line {
	line := reachability.Line{Lasting: a.uplink.Settings().Public != ""}
	if survey := a.uplink.Survey(ctx, nil); survey.PortTried {
		line.Dialable = survey.PortOpen
		return line
	}
	nat := a.uplink.NAT()
	line.Dialable = line.Lasting || nat == wan.NATNone || nat == wan.NATMapped
	return line
}

func (a *Agent) serveLine(ctx context.Context, _ model.HomeID, _ wire.None) (reachability.Line, error) {
	return a.ownLine(ctx), nil
}

// lines asks the homes how they can be reached, and guesses for those that do not say.
func (a *Agent) lines(ctx context.Context) []reachability.Home {
	ctx, cancel := context.WithTimeout(ctx, lineTimeout)
	defer cancel()
	view := a.roster.View()
	others := view.Others()
	homes := make([]reachability.Home, len(others)+1)
	var asking sync.WaitGroup
	asked := 0
	for i, m := range others {
		homes[i] = reachability.Home{Title: a.titleOf(m.ID), Line: reachability.Guess(view.Addrs(m.ID))}
		if !a.roster.Online(m.ID) || asked == maxLinesAsked {
			continue
		}
		asked++
		asking.Go(func() {
			// Not through the roster, which would hold so short a time-out against the home.
			to := a.uplink.Peer(wan.Contact{Key: m.Gateway, Addrs: view.Addrs(m.ID)})
			if line, err := callLine.Do(ctx, to, wire.None{}); err == nil {
				homes[i].Line = line
			}
		})
	}
	homes[len(others)] = reachability.Home{Title: "this home", Line: a.ownLine(ctx)}
	asking.Wait()
	return homes
}

// addressWarning returns the weightiest warning about a ticket of this circle, if there is one.
func (a *Agent) addressWarning(ctx context.Context, ticket string) (reachability.Warning, bool) {
	t, err := circle.ParseTicket(ticket)
	if err != nil {
		return reachability.Warning{}, false // the gateway is in no circle
	}
	var addrs []string
	for _, c := range t.Coordinators {
		addrs = append(addrs, c.Addrs...)
	}
	if warning, private := reachability.PrivateTicket(addrs); private {
		return warning, true
	}
	if a.roster.View().Charter().Host == 0 {
		return reachability.Warning{}, false // a standalone coordinator's address is its operator's care
	}
	return reachability.OneAddress(a.lines(ctx))
}

// ticketCaution is addressWarning as text, or "".
func (a *Agent) ticketCaution(ctx context.Context, ticket string) string {
	if warning, ok := a.addressWarning(ctx, ticket); ok {
		return warning.String()
	}
	return ""
}

// addressFindings is doctor's check of the circle's addresses. It says nothing if they are in order.
func (a *Agent) addressFindings(ctx context.Context) []doctor.Finding {
	if best, err := netip.ParseAddrPort(a.uplink.Addrs()[0]); err == nil && best.Addr().IsLoopback() {
		return nil // the check of the port says so
	}
	warning, ok := a.addressWarning(ctx, a.roster.Address())
	if !ok {
		return nil
	}
	return []doctor.Finding{{Check: "address", Verdict: doctor.Warning, Text: warning.Text, Advice: warning.Advice}}
}
