package daemon

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/porch-backup/porch/coordinator"
	"github.com/porch-backup/porch/coordinator/admin"
	"github.com/porch-backup/porch/internal/control"
	"github.com/porch-backup/porch/internal/units"
	"github.com/porch-backup/porch/internal/wire"
)

// statusPath is on the control socket alone: the API gives the homes in pages.
const statusPath = "/status"

// Client is the way to a running coordinator's control socket.
type Client struct{ socket http.RoundTripper }

// Connect returns a client. It fails only when used.
func Connect(cfg Config) Client { return Client{control.Dial("porch-coordinator", cfg.SocketPath())} }

func (c Client) send(ctx context.Context, method, path string, body io.Reader, read func(io.Reader) error) error {
	req, err := wire.NewRequest(ctx, method, path, body)
	if err != nil {
		return err
	}
	resp, err := c.socket.RoundTrip(req)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	if resp.StatusCode == http.StatusOK {
		return read(resp.Body)
	}
	var refusal struct{ Error string }
	if resp.Header.Get("Content-Type") != "application/json" || json.NewDecoder(resp.Body).Decode(&refusal) != nil {
		return wire.Check(resp)
	}
	return wire.Code(resp.StatusCode).Errorf("%s", refusal.Error)
}

// Call uses a route of the admin API.
func Call[Answer, Request any](ctx context.Context, c Client, method, route string, request Request) (answer Answer, err error) {
	body, err := json.Marshal(request)
	if err == nil {
		err = c.send(ctx, method, admin.Prefix+route, bytes.NewReader(body), func(r io.Reader) error { return json.NewDecoder(r).Decode(&answer) })
	}
	return answer, err
}

// Status returns the circle with all its homes.
func (c Client) Status(ctx context.Context) (status admin.Status, err error) {
	err = c.send(ctx, http.MethodGet, statusPath, nil, func(r io.Reader) error { return json.NewDecoder(r).Decode(&status) })
	return status, err
}

// Print writes a status for a person.
func Print(w io.Writer, s admin.Status) error {
	t := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintf(t, "Circle %s: %d of %d homes online, %d of %d groups at risk, %s held, %s free.\n",
		s.Circle, s.HomesOnline, s.Homes, s.GroupsAtRisk, s.Groups, units.Size(s.HeldBytes), units.Size(s.FreeBytes))
	if s.StoreFault != "" {
		fmt.Fprintf(t, "The store takes no changes: %s\n", s.StoreFault)
	}
	if s.Policy != 0 {
		fmt.Fprintf(t, "Version %d of the policy is applied by %d of the homes online.\n", s.Policy, s.PolicyApplied)
	}
	printDepot(t, s.Fleet)
	if len(s.Coordinators) > 1 {
		fmt.Fprintln(t, "\nCOORDINATOR\tSTATE\tGROUPS\tADDRESSES")
		for _, c := range s.Coordinators {
			fmt.Fprintf(t, "%s\t%s\t%d\t%s\n", c.Key, coordinatorState(c), c.Groups, strings.Join(c.Addresses, " "))
		}
	}
	if len(s.Members) > 0 {
		fmt.Fprintln(t, "\nHOME\tNAME\tSTATE\tAVAILABLE\tCODE\tHOLDS\tFREE\tPROBLEM")
	}
	for _, h := range s.Members {
		state := "online"
		if h.Revoked {
			state = "revoked"
		} else if !h.Online {
			state = "away " + units.Duration(time.Duration(h.AwaySeconds)*time.Second).String()
		}
		fmt.Fprintf(t, "%d\t%s\t%s\t%.0f%%\t%s\t%s\t%s\t%s\n", h.ID, h.Name, state, 100*h.Availability, h.Redundancy,
			units.Size(h.HeldBytes), units.Size(h.FreeBytes), h.Problem)
	}
	return t.Flush()
}

func printDepot(w io.Writer, f admin.Fleet) {
	if f.Depot == nil {
		return
	}
	fmt.Fprintf(w, "The depot (%s) keeps %s in %d blocks.", f.Depot.Policy, units.Size(f.Depot.Bytes), f.Depot.Blocks)
	if f.HomesShare != nil {
		fmt.Fprintf(w, " Homes served %.1f%% of the %s read.", 100**f.HomesShare, units.Size(f.ReadFromHomes+f.ReadFromDepot))
	}
	if f.Depot.Fault != "" {
		fmt.Fprintf(w, " Its storage fails: %s", f.Depot.Fault)
	}
	fmt.Fprintln(w)
}

func coordinatorState(c coordinator.CoordinatorStatus) string {
	switch {
	case c.Fit:
		return "up"
	case c.Alive:
		return "not ready"
	}
	return "down"
}

// PrintTickets writes a list of tickets for a person.
func PrintTickets(w io.Writer, tickets []coordinator.TicketStatus) error {
	t := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(t, "TICKET\tSTATE\tUSED\tEXPIRES\tMADE BY\tNOTE")
	for _, ticket := range tickets {
		state, by := "open", "operator"
		switch {
		case ticket.Revoked:
			state = "revoked"
		case ticket.Used >= ticket.Uses:
			state = "used up"
		case time.Now().After(ticket.Expires):
			state = "expired"
		}
		if ticket.By != 0 {
			by = fmt.Sprint("home ", ticket.By)
		}
		fmt.Fprintf(t, "%s\t%s\t%d of %d\t%s\t%s\t%s\n", ticket.ID, state, ticket.Used, ticket.Uses, ticket.Expires.Format("2006-01-02 15:04 MST"), by, ticket.Note)
	}
	return t.Flush()
}
