// Porch-coordinator keeps a circle's membership and groups. It never sees an
// archive.
package main

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"os/signal"
	"strconv"
	"syscall"

	"github.com/porch-backup/porch/coordinator/daemon"
	"github.com/porch-backup/porch/internal/control"
	"github.com/porch-backup/porch/internal/settings"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
)

const program = "porch-coordinator"

var verbs = []settings.Verb{
	{Name: "run", Summary: "run the coordinator", Run: run},
	{Name: "status", Summary: "list the homes and their state", Run: status},
	{Name: "invite", Summary: "print a ticket that admits homes", Run: invite},
	{Name: "remove", Summary: "put a home out of the circle", Run: remove},
}

func main() {
	os.Exit(settings.Main(program, program+" keeps a circle's membership and groups.", verbs, os.Args[1:], os.Stdout, os.Stderr))
}

func command(verb settings.Verb, cfg *daemon.Config) settings.Command {
	return settings.Command{Name: program + " " + verb.Name, Summary: verb.Summary, Options: cfg.Options(), EnvPrefix: "PORCH_COORDINATOR"}
}

func run(verb settings.Verb, args []string) error {
	cfg := daemon.DefaultConfig()
	if _, err := command(verb, &cfg).Parse(args, os.Environ(), os.Stdout); err != nil {
		return err
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	return daemon.Run(ctx, cfg, cfg.Log.Logger(os.Stderr))
}

// connect parses a verb that talks to a running coordinator.
func connect(verb settings.Verb, args, positional []string, own ...settings.Option) (http.RoundTripper, []string, error) {
	cfg := daemon.DefaultConfig()
	rest, err := command(verb, &cfg).Narrow(positional, []string{"state_dir"}, own...).Parse(args, os.Environ(), os.Stdout)
	return control.Dial(program, cfg.SocketPath()), rest, err
}

func status(verb settings.Verb, args []string) error {
	var asJSON bool
	socket, _, err := connect(verb, args, nil, settings.Bool("json", "print JSON", &asJSON))
	if err != nil {
		return err
	}
	s, err := daemon.Status(context.Background(), socket)
	if err != nil {
		return err
	}
	if !asJSON {
		return daemon.Print(os.Stdout, s)
	}
	out := json.NewEncoder(os.Stdout)
	out.SetIndent("", "  ")
	return out.Encode(s)
}

func invite(verb settings.Verb, args []string) error {
	request := circle.DefaultInvite()
	socket, _, err := connect(verb, args, nil, request.Options()...)
	if err != nil {
		return err
	}
	ticket, err := daemon.CallInvite.Do(context.Background(), socket, request)
	if err == nil {
		fmt.Println(ticket)
	}
	return err
}

func remove(verb settings.Verb, args []string) error {
	socket, rest, err := connect(verb, args, []string{"HOME"})
	if err != nil {
		return err
	}
	id, err := strconv.ParseUint(rest[0], 10, 32)
	if err != nil {
		return settings.Usagef("%q is not the number of a home; `%s status` lists them", rest[0], program)
	}
	if _, err = daemon.CallRemove.Do(context.Background(), socket, model.HomeID(id)); err == nil {
		fmt.Printf("Home %d is out of the circle. The blocks it held are being rebuilt elsewhere.\n", id)
	}
	return err
}
