package daemon

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"text/tabwriter"
	"time"

	"github.com/porch-backup/porch/coordinator"
	"github.com/porch-backup/porch/internal/units"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
)

// statusPath answers in JSON, since a fleet's status outgrows a message.
const statusPath = "/status"

func commands(c *coordinator.Coordinator) http.Handler {
	mux := wire.NewMux()
	mux.HandleFunc("GET "+statusPath, func(w http.ResponseWriter, _ *http.Request) { _ = json.NewEncoder(w).Encode(c.Status()) })
	CallInvite.Handle(mux, func(r *http.Request, request circle.Invite) (string, error) { return c.Invite(r.Context(), request) })
	CallRemove.Handle(mux, func(r *http.Request, id model.HomeID) (wire.None, error) {
		return wire.None{}, c.Remove(r.Context(), id)
	})
	return mux
}

// Status asks a running coordinator for its status.
func Status(ctx context.Context, socket http.RoundTripper) (status coordinator.Status, err error) {
	req, err := wire.NewRequest(ctx, http.MethodGet, statusPath, nil)
	if err != nil {
		return status, err
	}
	resp, err := wire.Send(socket, req)
	if err != nil {
		return status, err
	}
	defer resp.Body.Close()
	err = json.NewDecoder(resp.Body).Decode(&status)
	return status, err
}

// Print writes a status for a person.
func Print(w io.Writer, s coordinator.Status) error {
	t := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintf(t, "Circle %s: %d of %d homes online, %d of %d groups at risk, %s held, %s free.\n",
		s.Circle, s.HomesOnline, s.Homes, s.GroupsAtRisk, s.Groups, units.Size(s.HeldBytes), units.Size(s.FreeBytes))
	if len(s.Members) > 0 {
		fmt.Fprintln(t, "\nHOME\tNAME\tSTATE\tAVAILABLE\tCODE\tHOLDS\tFREE\tPROBLEM")
	}
	for _, h := range s.Members {
		state := "online"
		if !h.Online {
			state = "away " + units.Duration(time.Duration(h.AwaySeconds)*time.Second).String()
		}
		fmt.Fprintf(t, "%d\t%s\t%s\t%.0f%%\t%s\t%s\t%s\t%s\n", h.ID, h.Name, state, 100*h.Availability, h.Redundancy,
			units.Size(h.HeldBytes), units.Size(h.FreeBytes), h.Problem)
	}
	return t.Flush()
}
