// Porch-coordinator keeps a circle's membership and groups. It never sees an
// archive.
package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/porch-backup/porch/coordinator/daemon"
	"github.com/porch-backup/porch/internal/settings"
)

const program = "porch-coordinator"

var verbs = []settings.Verb{
	{Name: "run", Summary: "run the coordinator", Run: run},
	{Name: "status", Summary: "list the homes and their state", Run: status},
	{Name: "invite", Summary: "print a ticket that admits homes", Run: invite},
	{Name: "tickets", Summary: "list the tickets and how often they were used", Run: tickets},
	{Name: "revoke-ticket", Summary: "make a ticket admit nobody more", Run: revokeTicket},
	{Name: "revoke", Summary: "shut a home's gateway out; the home's backups are kept for its phrase", Run: revoke},
	{Name: "remove", Summary: "put a home out of the circle", Run: remove},
	{Name: "policy", Summary: "print the fleet's policy, or set it from a file", Run: policy},
	{Name: "retire", Summary: "strike off a coordinator that is gone for good", Run: retire},
	{Name: "token", Summary: "print the token for the console and the admin API", Run: token},
	{Name: "backup", Summary: "save the circle, with its keys, in a file", Run: backup},
	{Name: "restore", Summary: "fill an empty store from such a file", Run: restore},
	{Name: "rekey", Summary: "replace the circle's signing key, by the word of its root key", Run: rekey},
	{Name: "migrate", Summary: "move the circle from the embedded store to etcd", Run: migrate},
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

// onStore parses a verb that may open the store itself.
func onStore(verb settings.Verb, args []string, positional ...string) (daemon.Config, []string, error) {
	cfg, shared := daemon.DefaultConfig(), []string{"state_dir"}
	for _, option := range cfg.Etcd.Options() {
		shared = append(shared, option.Name)
	}
	rest, err := command(verb, &cfg).Narrow(positional, shared).Parse(args, os.Environ(), os.Stdout)
	return cfg, rest, err
}

func backup(verb settings.Verb, args []string) error {
	cfg, rest, err := onStore(verb, args, "FILE")
	if err != nil {
		return err
	}
	values, err := daemon.Backup(context.Background(), cfg, rest[0])
	if err == nil {
		fmt.Printf("Saved %d values in %s. It holds the circle's key, so keep it secret.\n", values, rest[0])
	}
	return err
}

func restore(verb settings.Verb, args []string) error {
	cfg, rest, err := onStore(verb, args, "FILE")
	if err != nil {
		return err
	}
	values, err := daemon.Restore(context.Background(), cfg, rest[0])
	if err == nil {
		fmt.Printf("Restored %d values. Start the coordinator, and the gateways will bring back what is newer.\n", values)
	}
	return err
}

func rekey(verb settings.Verb, args []string) error {
	cfg, rest, err := onStore(verb, args, "ROOT-KEY-FILE")
	if err == nil {
		err = daemon.Rekey(context.Background(), cfg, rest[0])
	}
	if err == nil {
		fmt.Println("The circle has a new key. Start its coordinators again, and make a new backup. Each gateway refuses the old key from its next heartbeat on.")
	}
	return err
}

func migrate(verb settings.Verb, args []string) error {
	cfg, _, err := onStore(verb, args)
	if err != nil {
		return err
	}
	values, err := daemon.Migrate(context.Background(), cfg)
	if err == nil {
		fmt.Printf("Moved %d values to etcd. From now on run the coordinator with the same --etcd.\n", values)
	}
	return err
}
