// Package admin is what an operator sees of a coordinator: the admin API, the
// fleet console, metrics and health. Its routes and JSON names are an interface:
// add to them, and never change one.
package admin

import (
	"cmp"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/porch-backup/porch/coordinator"
	"github.com/porch-backup/porch/coordinator/depot"
	"github.com/porch-backup/porch/internal/page"
	"github.com/porch-backup/porch/internal/units"
	"github.com/porch-backup/porch/internal/version"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
)

// Prefix begins the path of every route of the API.
const Prefix = "/api/v1/"

// API serves one coordinator.
type API struct {
	Coordinator *coordinator.Coordinator
	// Depot may be nil.
	Depot *depot.Depot

	surveys surveys
}

// Fleet is the state of the whole circle.
type Fleet struct {
	coordinator.Summary
	Version string        `json:"version"`
	Depot   *depot.Status `json:"depot"`
}

// Status is Fleet with every home.
type Status struct {
	Fleet
	Members []coordinator.HomeStatus `json:"members"`
}

// Status reads memory only.
func (a *API) Status() Status {
	s := a.Coordinator.Status()
	return Status{Fleet{s.Summary, version.String(), a.Depot.Status()}, s.Members}
}

// Homes is one page of a search.
type Homes struct {
	Homes []coordinator.HomeStatus `json:"homes"`
	// Total counts the matches on all pages. Next, unless 0, is the next page's after.
	Total int          `json:"total"`
	Next  model.HomeID `json:"next"`
}

// NewTicket asks for a ticket. Expires is a time as people type it.
type NewTicket struct {
	Uses    *int   `json:"uses"`
	Expires string `json:"expires"`
	Note    string `json:"note"`
}

// Ticket is a new ticket. Its text is given only this once.
type Ticket struct {
	ID     string `json:"id"`
	Ticket string `json:"ticket"`
}

// Tickets lists the tickets.
type Tickets struct {
	Tickets []coordinator.TicketStatus `json:"tickets"`
}

// Policy is the circle's policy. Version is ignored in a request.
type Policy struct {
	circle.Policy
	Version uint64 `json:"version"`
}

// None is a request or an answer that says nothing.
type None struct{}

// Handler serves the API to anyone, so it must stand behind a guard.
func (a *API) Handler() http.Handler {
	c := a.Coordinator
	mux := http.NewServeMux()
	mux.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		page.Fail(w, wire.NotFound.Errorf("the API has no route %s %s", r.Method, r.URL.Path))
	})
	route(mux, "GET status", func(*http.Request, None) (Fleet, error) { return a.fleet(), nil })
	route(mux, "GET homes", a.homes)
	route(mux, "GET homes/{id}", a.home)
	route(mux, "DELETE homes/{id}", a.onHome(func(r *http.Request, id model.HomeID) error { return c.Remove(r.Context(), id) }))
	route(mux, "PUT homes/{id}/revocation", a.onHome(func(r *http.Request, id model.HomeID) error { return c.Revoke(r.Context(), id, true) }))
	route(mux, "DELETE homes/{id}/revocation", a.onHome(func(r *http.Request, id model.HomeID) error { return c.Revoke(r.Context(), id, false) }))
	route(mux, "GET tickets", func(*http.Request, None) (Tickets, error) { return Tickets{c.Tickets()}, nil })
	route(mux, "POST tickets", a.invite)
	route(mux, "DELETE tickets/{id}", func(r *http.Request, _ None) (None, error) {
		return None{}, c.RevokeTicket(r.Context(), r.PathValue("id"))
	})
	route(mux, "GET policy", func(*http.Request, None) (Policy, error) { return a.policy(), nil })
	route(mux, "PUT policy", a.setPolicy)
	route(mux, "DELETE coordinators/{key}", func(r *http.Request, _ None) (None, error) { return None{}, c.Retire(r.Context(), r.PathValue("key")) })
	return mux
}

func route[Request, Answer any](mux *http.ServeMux, pattern string, serve func(*http.Request, Request) (Answer, error)) {
	mux.Handle(strings.Replace(pattern, " ", " "+Prefix, 1), page.JSON(serve))
}

func homeID(r *http.Request) (model.HomeID, error) {
	id, err := strconv.ParseUint(r.PathValue("id"), 10, 32)
	if err != nil {
		return 0, wire.Invalid.Errorf("%q is not the number of a home", r.PathValue("id"))
	}
	return model.HomeID(id), nil
}

func (a *API) onHome(do func(*http.Request, model.HomeID) error) func(*http.Request, None) (None, error) {
	return func(r *http.Request, _ None) (None, error) {
		id, err := homeID(r)
		if err == nil {
			err = do(r, id)
		}
		return None{}, err
	}
}

func (a *API) home(r *http.Request, _ None) (coordinator.HomeStatus, error) {
	id, err := homeID(r)
	home, found := a.Coordinator.Home(id)
	if err == nil && !found {
		err = wire.NotFound.Errorf("the circle has no home number %d", id)
	}
	return home, err
}

func (a *API) invite(r *http.Request, request NewTicket) (Ticket, error) {
	invite := circle.DefaultInvite()
	expires, err := units.ParseDuration(cmp.Or(request.Expires, units.Duration(invite.Expires).String()))
	if err != nil {
		return Ticket{}, wire.Invalid.Errorf("expires: %v", err)
	}
	invite.Expires = time.Duration(expires)
	invite.Note = request.Note
	if request.Uses != nil {
		invite.Uses = *request.Uses
	}
	text, err := a.Coordinator.Invite(r.Context(), invite)
	if err != nil {
		return Ticket{}, err
	}
	ticket, err := circle.ParseTicket(text)
	return Ticket{coordinator.TicketID(ticket), text}, err
}

func (a *API) policy() Policy {
	policy, version := a.Coordinator.Policy()
	policy.Rules = append([]circle.Rule{}, policy.Rules...)
	return Policy{policy, version}
}

func (a *API) setPolicy(r *http.Request, p Policy) (Policy, error) {
	if p.Rules == nil {
		return p, wire.Invalid.Errorf(`the policy has no rules; to lift it, send {"rules": []}`)
	}
	for i, rule := range p.Rules {
		if err := checkRule(p.Rules[:i], rule); err != nil {
			return p, wire.Invalid.Errorf("%v", err)
		}
	}
	err := a.Coordinator.SetPolicy(r.Context(), p.Policy)
	return a.policy(), err
}
