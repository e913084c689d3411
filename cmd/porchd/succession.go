package main

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/porch-backup/porch/agent"
	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/settings"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
)

func handOver(verb settings.Verb, args []string) error {
	now, err := callWithHome(verb, args, agent.CallHandOver)
	if err == nil {
		printCoordinator(now)
		fmt.Println("Tickets that were made before still serve for recovery, but admit nobody. A home that runs Porch 0.1.0")
		fmt.Println("keeps its backups and its holders, but gets no new ones until it upgrades.")
	}
	return err
}

func follow(verb settings.Verb, args []string) error {
	now, err := callWithHome(verb, args, agent.CallFollow)
	if err == nil {
		printCoordinator(now)
	}
	return err
}

func takeOver(verb settings.Verb, args []string) error {
	var request agent.TakeOver
	gateway, _, err := connect(verb, args, nil,
		settings.Bool("alone", "go on without a majority; this binds only this household, and removes nobody", &request.Alone),
		settings.Bool("force", "with --alone, leave a coordinator that still answers, such as a stolen one", &request.Force))
	if err != nil {
		return err
	}
	if request.Force && !request.Alone {
		return settings.Usagef("--force needs --alone, since no home can force the others")
	}
	now, err := agent.CallTakeOver.Do(context.Background(), gateway, request)
	if err == nil {
		printCoordinator(now)
	}
	return err
}

func printCoordinator(c agent.Coordinator) {
	if c.Here {
		fmt.Println("This gateway coordinates the circle.")
	} else {
		fmt.Printf("The circle's coordinator is %s.\n", c.Home.Title())
	}
	if c.OwnWord {
		fmt.Println("No majority chose it, so it binds only the households that run `porchd take-over --alone` themselves.")
	}
}

// callWithHome makes a call about the home that the verb's one argument names.
func callWithHome(verb settings.Verb, args []string, call wire.Call[model.HomeID, agent.Coordinator]) (agent.Coordinator, error) {
	gateway, rest, err := connect(verb, args, []string{"HOME"})
	if err != nil {
		return agent.Coordinator{}, err
	}
	id, err := findHome(gateway, strings.TrimSpace(rest[0]))
	if err != nil {
		return agent.Coordinator{}, err
	}
	return call.Do(context.Background(), gateway, id)
}

// findHome reads a home's number or its name.
func findHome(gateway http.RoundTripper, text string) (model.HomeID, error) {
	if id, err := strconv.ParseUint(text, 10, 32); err == nil {
		return model.HomeID(id), nil
	}
	s, err := agent.CallStatus.Do(context.Background(), gateway, wire.None{})
	if err != nil {
		return 0, err
	}
	named := slices.DeleteFunc(s.Circle.Members, func(h status.Home) bool { return !strings.EqualFold(h.Label(), text) })
	switch len(named) {
	case 0:
		return 0, settings.Usagef("%q is neither the number nor the name of another home; `porchd status` lists them", text)
	case 1:
		return named[0].ID, nil
	}
	return 0, settings.Usagef("%d homes are called %q; give the number that `porchd status` shows", len(named), text)
}
