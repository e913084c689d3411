// Porchd is the gateway: it takes the household's backups at LAN speed, and
// trickles them to the other homes of its circle.
package main

import (
	"context"
	"os"
	"os/signal"
	"syscall"

	"github.com/porch-backup/porch/agent"
	"github.com/porch-backup/porch/internal/settings"
)

var verbs = []settings.Verb{
	{Name: "run", Summary: "run the gateway", Run: run},
	{Name: "status", Summary: "say whether the backups are safe", Run: showStatus},
	{Name: "doctor", Summary: "check the disk, clock, LAN, port, circle and line, and say what to do", Run: examine},
	{Name: "pause", Summary: "stop all transfers with other homes, for a time such as 2h or until resumed", Run: pause},
	{Name: "resume", Summary: "end a pause", Run: resume},
	{Name: "link", Summary: "print a one-time link that sets the status page's password", Run: link},
	{Name: "token", Summary: "print the token with which monitoring may read the status and the metrics", Run: token},
	{Name: "test-webhook", Summary: "send the present state to the webhook", Run: testWebhook},
	{Name: "pair", Summary: "print a code that pairs one computer", Run: pair},
	{Name: "revoke", Summary: "shut a lost computer out; its backups stay", Run: revoke},
	{Name: "restic", Summary: "print the lines that point restic at a repository here; list and revoke its credentials", Run: restic},
	{Name: "invite", Summary: "print a ticket for another home, starting a circle if need be", Run: invite},
	{Name: "join", Summary: "join the circle that a ticket is for", Run: join},
	{Name: "address", Summary: "print the word with which a friend can call this gateway", Run: address},
	{Name: "call", Summary: "dial a gateway that cannot dial this one, by its address; the other homes follow", Run: call},
	{Name: "rename", Summary: "say what the other homes call this one", Run: rename},
	{Name: "leave", Summary: "hand this home's blocks on, then leave the circle", Run: leave},
	{Name: "remove", Summary: "put a home out of the circle that this gateway coordinates, or stop keeping the blocks of one that is out", Run: remove},
	{Name: "hand-over", Summary: "pass the coordinator's role to another home", Run: handOver},
	{Name: "take-over", Summary: "ask the other homes for the role of a coordinator that is gone", Run: takeOver},
	{Name: "follow", Summary: "end a split, by following the coordinator that another home follows", Run: follow},
	{Name: "undelete", Summary: "bring deleted backups back from the trash", Run: undelete},
	{Name: "empty-trash", Summary: "delete this home's trash for good, to make room", Run: emptyTrash},
	{Name: "adopt-disk", Summary: "use the disk that has replaced the buffer's", Run: adoptDisk},
	{Name: "reset", Summary: "empty this gateway, after saying what would be lost", Run: reset},
	{Name: "check-config", Summary: "say what is wrong with the settings, if anything", Run: checkConfig},
}

func main() {
	os.Exit(settings.Main("porchd", "porchd keeps a household's backups, and other homes' blocks.", verbs, os.Args[1:], os.Stdout, os.Stderr))
}

// command describes a verb that takes all of the gateway's options.
func command(verb settings.Verb, cfg *agent.Config) settings.Command {
	return settings.Command{
		Name: "porchd " + verb.Name, Summary: verb.Summary, Options: cfg.Options(), EnvPrefix: "PORCHD", DefaultFile: "/etc/config/porch",
	}
}

func run(verb settings.Verb, args []string) error {
	cfg := agent.DefaultConfig()
	if _, err := command(verb, &cfg).Parse(args, os.Environ(), os.Stdout); err != nil {
		return err
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	limitMemory()
	log := cfg.Log.Logger(os.Stderr)
	reloads := catchSIGHUP()
	a, err := agent.Open(cfg, log)
	if err != nil {
		return err
	}
	go reloadOn(ctx, reloads, a, verb, args, log)
	return restartIfAsked(ctx, a.Run(ctx))
}
