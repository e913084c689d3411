package main

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"strconv"
	"strings"

	"github.com/porch-backup/porch/coordinator"
	"github.com/porch-backup/porch/coordinator/admin"
	"github.com/porch-backup/porch/coordinator/daemon"
	"github.com/porch-backup/porch/internal/settings"
	"github.com/porch-backup/porch/internal/smallfile"
	"github.com/porch-backup/porch/internal/units"
	"github.com/porch-backup/porch/wan/circle"
)

// parse parses a verb that needs only to know which coordinator is meant.
func parse(verb settings.Verb, args, positional []string, own ...settings.Option) (daemon.Config, []string, error) {
	cfg := daemon.DefaultConfig()
	rest, err := command(verb, &cfg).Narrow(positional, []string{"state_dir"}, own...).Parse(args, os.Environ(), os.Stdout)
	return cfg, rest, err
}

func call[Answer, Request any](cfg daemon.Config, method, route string, request Request) (Answer, error) {
	return daemon.Call[Answer](context.Background(), daemon.Connect(cfg), method, route, request)
}

// act uses a route that takes and gives nothing, and says what it did.
func act(cfg daemon.Config, method, route, done string) error {
	_, err := call[admin.None](cfg, method, route, admin.None{})
	if err == nil {
		fmt.Println(done)
	}
	return err
}

func printJSON[T any](value T) error {
	out := json.NewEncoder(os.Stdout)
	out.SetIndent("", "  ")
	return out.Encode(value)
}

func jsonFlag(on *bool) settings.Option { return settings.Bool("json", "print JSON", on) }

func status(verb settings.Verb, args []string) error {
	var asJSON bool
	cfg, _, err := parse(verb, args, nil, jsonFlag(&asJSON))
	if err != nil {
		return err
	}
	s, err := daemon.Connect(cfg).Status(context.Background())
	switch {
	case err != nil:
		return err
	case asJSON:
		return printJSON(s)
	}
	return daemon.Print(os.Stdout, s)
}

func invite(verb settings.Verb, args []string) error {
	r := circle.DefaultInvite()
	cfg, _, err := parse(verb, args, nil, append(r.Options(), settings.String("note", "what the ticket is for, as `tickets` will list it", &r.Note))...)
	if err != nil {
		return err
	}
	ticket, err := call[admin.Ticket](cfg, http.MethodPost, "tickets", admin.NewTicket{Uses: &r.Uses, Expires: units.Duration(r.Expires).String(), Note: r.Note})
	if err == nil {
		fmt.Println(ticket.Ticket)
	}
	return err
}

func tickets(verb settings.Verb, args []string) error {
	var asJSON bool
	cfg, _, err := parse(verb, args, nil, jsonFlag(&asJSON))
	if err != nil {
		return err
	}
	list, err := call[admin.Tickets](cfg, http.MethodGet, "tickets", admin.None{})
	switch {
	case err != nil:
		return err
	case asJSON:
		return printJSON(list)
	}
	return daemon.PrintTickets(os.Stdout, list.Tickets)
}

func revokeTicket(verb settings.Verb, args []string) error {
	cfg, rest, err := parse(verb, args, []string{"ID|TICKET"})
	if err != nil {
		return err
	}
	id := strings.ToLower(strings.TrimSpace(rest[0]))
	if strings.Contains(id, "porch") {
		ticket, err := circle.ParseTicket(id)
		if err != nil {
			return settings.Usagef("%w", err)
		}
		id = coordinator.TicketID(ticket)
	}
	return act(cfg, http.MethodDelete, "tickets/"+url.PathEscape(id), fmt.Sprintf("Ticket %s admits nobody more. The homes that joined with it stay.", id))
}

func onHome(verb settings.Verb, args []string, own ...settings.Option) (daemon.Config, uint64, error) {
	cfg, rest, err := parse(verb, args, []string{"HOME"}, own...)
	if err != nil {
		return cfg, 0, err
	}
	id, err := strconv.ParseUint(strings.TrimPrefix(rest[0], "#"), 10, 32)
	if err != nil {
		return cfg, 0, settings.Usagef("%q is not the number of a home; `%s status` lists them", rest[0], program)
	}
	return cfg, id, nil
}

func remove(verb settings.Verb, args []string) error {
	cfg, id, err := onHome(verb, args)
	if err != nil {
		return err
	}
	return act(cfg, http.MethodDelete, fmt.Sprint("homes/", id), fmt.Sprintf("Home %d is out of the circle. The blocks it held are being rebuilt elsewhere.", id))
}

func revoke(verb settings.Verb, args []string) error {
	var undo bool
	cfg, id, err := onHome(verb, args, settings.Bool("undo", "let the gateway back in", &undo))
	if err != nil {
		return err
	}
	route := fmt.Sprintf("homes/%d/revocation", id)
	if undo {
		return act(cfg, http.MethodDelete, route, fmt.Sprintf("The gateway of home %d is accepted again.", id))
	}
	return act(cfg, http.MethodPut, route, fmt.Sprintf("The gateway of home %d is shut out. The home's backups are kept, and its phrase recovers them to another.", id))
}

func retire(verb settings.Verb, args []string) error {
	cfg, rest, err := parse(verb, args, []string{"COORDINATOR"})
	if err != nil {
		return err
	}
	return act(cfg, http.MethodDelete, "coordinators/"+url.PathEscape(rest[0]), "Gateways will stop trying that coordinator.")
}

func policy(verb settings.Verb, args []string) error {
	cfg, rest, err := parse(verb, args, []string{"[FILE]"})
	if err != nil {
		return err
	}
	if len(rest) == 0 {
		p, err := call[admin.Policy](cfg, http.MethodGet, "policy", admin.None{})
		if err == nil {
			fmt.Print(admin.FormatPolicy(p.Policy))
		}
		return err
	}
	text, err := smallfile.Read(rest[0], smallfile.Limit)
	if err != nil {
		return err
	}
	parsed, err := admin.ParsePolicy(string(text))
	if err != nil {
		return settings.Usagef("%s: %w", rest[0], err)
	}
	parsed.Rules = append([]circle.Rule{}, parsed.Rules...)
	p, err := call[admin.Policy](cfg, http.MethodPut, "policy", admin.Policy{Policy: parsed})
	if err == nil {
		fmt.Printf("Version %d of the policy is signed. Gateways take it with their next heartbeat.\n", p.Version)
	}
	return err
}

func token(verb settings.Verb, args []string) error {
	cfg, _, err := parse(verb, args, nil)
	if err != nil {
		return err
	}
	// The coordinator makes the file, so that it can read it.
	if _, err := os.Stat(cfg.TokenPath()); err != nil {
		return fmt.Errorf("there is no token until the coordinator has run with --http-listen: %w", err)
	}
	text, err := admin.Token(cfg.TokenPath())
	if err == nil {
		fmt.Println(text)
	}
	return err
}
