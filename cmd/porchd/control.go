package main

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/porch-backup/porch/agent"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/control"
	"github.com/porch-backup/porch/internal/settings"
	"github.com/porch-backup/porch/internal/units"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
)

// connect parses a verb that talks to a running gateway. It returns the way
// there, and the verb's positional arguments.
func connect(verb settings.Verb, args, positional []string, own ...settings.Option) (http.RoundTripper, []string, error) {
	cfg := agent.DefaultConfig()
	rest, err := command(verb, &cfg).Narrow(positional, []string{"state_dir", "socket"}, own...).Parse(args, os.Environ(), os.Stdout)
	for i, arg := range rest {
		rest[i] = strings.ToValidUTF8(arg, "\ufffd") // such as the mark that begins a file in UTF-16
	}
	return control.Dial("porchd", socketPath(cfg)), rest, err
}

// unitStateDir is the state_dir in porchd.service.
const unitStateDir = "/var/lib/porchd"

// socketPath finds a gateway that systemd runs, unless another is named or has the default folder.
func socketPath(cfg agent.Config) string {
	exists := func(path string) bool {
		_, err := os.Stat(path)
		return err == nil
	}
	isDefault := cfg.StateDir == agent.DefaultConfig().StateDir
	if isDefault && !exists(cfg.StateDir) && exists(unitStateDir) {
		cfg.StateDir = unitStateDir
	}
	return cfg.SocketPath()
}

func jsonFlag(p *bool) settings.Option { return settings.Bool("json", "print JSON", p) }

func printJSON[T any](value T) error {
	out := json.NewEncoder(os.Stdout)
	out.SetIndent("", "  ")
	return out.Encode(value)
}

// statusTimeout is generous, since status is answered from memory.
const statusTimeout = 20 * time.Second

func showStatus(verb settings.Verb, args []string) error {
	var asJSON bool
	gateway, _, err := connect(verb, args, nil, jsonFlag(&asJSON))
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(context.Background(), statusTimeout)
	defer cancel()
	status, err := agent.CallStatus.Do(ctx, gateway, wire.None{})
	switch {
	case err != nil && ctx.Err() != nil:
		return fmt.Errorf("porchd is running, but has stalled: it gave no answer in %v. That happens if its disk is frozen or stops "+
			"while the index is being written. It goes on by itself once the disk does; thaw it, or check its cable and power", statusTimeout)
	case err != nil:
		return err
	case asJSON:
		return printJSON(status)
	}
	return status.Print(os.Stdout)
}

func pair(verb settings.Verb, args []string) error {
	gateway, _, err := connect(verb, args, nil)
	if err != nil {
		return err
	}
	code, err := agent.CallPair.Do(context.Background(), gateway, wire.None{})
	if err == nil {
		fmt.Println(code)
	}
	return err
}

func revoke(verb settings.Verb, args []string) error {
	gateway, rest, err := connect(verb, args, []string{"NAME"})
	if err == nil {
		_, err = agent.CallRevoke.Do(context.Background(), gateway, archive.Vault(rest[0]))
	}
	if err == nil {
		fmt.Printf("%s is shut out. `porch recover --name` gives its backups to another computer.\n", rest[0])
	}
	return err
}

func invite(verb settings.Verb, args []string) error {
	request := circle.DefaultInvite()
	gateway, _, err := connect(verb, args, nil, request.Options()...)
	if err == nil {
		err = askForName(gateway)
	}
	if err != nil {
		return err
	}
	invitation, err := agent.CallInvite.Do(context.Background(), gateway, request)
	if err != nil {
		return err
	}
	if invitation.Warning != "" {
		fmt.Fprintln(os.Stderr, "porchd:", invitation.Warning)
	}
	// The ticket is good whether or not its addresses can be judged.
	if caution, err := agent.CallCaution.Do(context.Background(), gateway, invitation.Ticket); err == nil && caution != "" {
		fmt.Fprintln(os.Stderr, "porchd:", caution)
	}
	fmt.Println(invitation.Ticket)
	return nil
}

func join(verb settings.Verb, args []string) error {
	gateway, rest, err := connect(verb, args, []string{"TICKET"})
	if err == nil {
		err = askForName(gateway)
	}
	if err == nil {
		_, err = agent.CallJoin.Do(context.Background(), gateway, rest[0])
	}
	if err == nil {
		fmt.Println("This home is in the circle. Keep the ticket with your recovery phrase: it is the circle's address.")
	}
	return err
}

func leave(verb settings.Verb, args []string) error {
	var cancel bool
	gateway, _, err := connect(verb, args, nil, settings.Bool("cancel", "stay after all", &cancel))
	if err == nil {
		_, err = agent.CallLeave.Do(context.Background(), gateway, !cancel)
	}
	switch {
	case err != nil:
	case cancel:
		fmt.Println("This home stays in the circle.")
	default:
		fmt.Println("This home's blocks are being handed on. Keep the gateway running until `porchd status` says that it is out.")
		fmt.Println("The other homes will then delete this home's backups, so restore what you need first.")
	}
	return err
}

func remove(verb settings.Verb, args []string) error {
	gateway, rest, err := connect(verb, args, []string{"HOME"})
	if err != nil {
		return err
	}
	id, err := strconv.ParseUint(rest[0], 10, 32)
	if err != nil {
		return settings.Usagef("%q is not the number of a home; `porchd status` lists them", rest[0])
	}
	if _, err = agent.CallRemove.Do(context.Background(), gateway, model.HomeID(id)); err == nil {
		fmt.Printf("Home %d is out of the circle. What it held is rebuilt elsewhere, and its own blocks will be deleted.\n", id)
	}
	return err
}

func undelete(verb settings.Verb, args []string) error {
	var (
		within units.Duration
		asJSON bool
	)
	gateway, rest, err := connect(verb, args, []string{"[NAME]"}, jsonFlag(&asJSON),
		settings.Var("within", "only what was deleted in the last so much running time, such as 2d", &within))
	if err != nil {
		return err
	}
	request := agent.Undelete{Within: time.Duration(within)}
	if len(rest) > 0 {
		request.Vault = archive.Vault(rest[0])
	}
	back, err := agent.CallUndelete.Do(context.Background(), gateway, request)
	switch {
	case err != nil:
		return err
	case asJSON:
		return printJSON(back)
	case back.Archives == 0:
		fmt.Println("The trash has nothing to bring back.")
	default:
		fmt.Printf("Brought back %d archives, %s in all.\n", back.Archives, units.Size(back.Bytes))
	}
	return nil
}
