package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"strings"
	"time"

	"golang.org/x/term"

	"github.com/porch-backup/porch/agent"
	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/settings"
	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/internal/wire"
)

// resetPatience is how long the command waits for the emptied gateway. LuCI waits for 20 seconds.
const resetPatience = 15 * time.Second

func reset(verb settings.Verb, args []string) error {
	var confirmed, keepDisk, dryRun, asJSON bool
	gateway, _, err := connect(verb, args, nil,
		settings.Bool("yes", "do not ask", &confirmed),
		settings.Bool("dry_run", "only say what would be lost", &dryRun),
		settings.Bool("json", "with --dry-run, print JSON", &asJSON),
		settings.Bool("keep_disk", "leave the backups and blocks on the disk, to be adopted again", &keepDisk))
	if err != nil {
		return err
	}
	if asJSON && !dryRun {
		return settings.Usagef("--json needs --dry-run")
	}
	ctx := context.Background()
	before, err := statusOnceStarted(gateway)
	if err != nil {
		return err
	}
	losses, err := agent.CallResetLosses.Do(ctx, gateway, keepDisk)
	if err != nil {
		return err
	}
	if asJSON {
		return printJSON(losses)
	}
	fmt.Println(strings.Join(losses.Sentences, "\n"))
	switch {
	case dryRun:
		return nil
	case confirmed:
	case !onTerminal():
		return errors.New("nothing is reset; if you accept all that, add --yes")
	case !strings.EqualFold(ask("This cannot be undone. Type reset to go on: "), "reset"):
		return errors.New("nothing is reset")
	}
	// A gateway that stops before it has answered may have been reset all the same.
	_, err = agent.CallReset.Do(ctx, gateway, !losses.EraseDisk)
	if wire.Answered(err) {
		return err
	}
	switch {
	case comesBackAsAnother(gateway, before.Gateway.Key):
		fmt.Println("The gateway is reset, and ready for a new home or a recovery.")
	case err != nil:
		return fmt.Errorf("it is not known whether the gateway is being reset, so look at `porchd status`: %w", err)
	default:
		fmt.Println("The gateway is being reset, which can take minutes on a large disk. It then starts by itself.")
	}
	return nil
}

// statusOnceStarted gives a gateway that has just started some time to read its disk.
func statusOnceStarted(gateway http.RoundTripper) (status.Status, error) {
	ctx, cancel := context.WithTimeout(context.Background(), resetPatience)
	defer cancel()
	for {
		now, err := agent.CallStatus.Do(ctx, gateway, wire.None{})
		if _, starting := now.Concern(status.Starting); !starting || !wake.Wait(ctx, 100*time.Millisecond) {
			return now, err
		}
	}
}

func comesBackAsAnother(gateway http.RoundTripper, old identity.Key) bool {
	ctx, cancel := context.WithTimeout(context.Background(), resetPatience)
	defer cancel()
	for wake.Wait(ctx, 100*time.Millisecond) {
		now, err := agent.CallStatus.Do(ctx, gateway, wire.None{})
		if err == nil && now.Gateway.Key != old {
			return true
		}
	}
	return false
}

// onTerminal reports whether a person is there to answer a question.
func onTerminal() bool {
	return term.IsTerminal(int(os.Stdin.Fd())) && term.IsTerminal(int(os.Stderr.Fd()))
}

// ask returns a line from the terminal, or "" if there is none.
func ask(question string) string {
	fmt.Fprint(os.Stderr, question)
	line, _ := bufio.NewReader(os.Stdin).ReadString('\n')
	return strings.TrimSpace(line)
}
