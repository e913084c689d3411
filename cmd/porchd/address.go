package main

import (
	"context"
	"fmt"
	"os"
	"strings"

	"github.com/porch-backup/porch/agent"
	"github.com/porch-backup/porch/internal/settings"
)

func address(verb settings.Verb, args []string) error {
	var at string
	gateway, _, err := connect(verb, args, nil, settings.String("at", "this home's public address or name, if the gateway does not know it", &at))
	if err != nil {
		return err
	}
	answer, err := agent.CallAddress.Do(context.Background(), gateway, at)
	if err != nil {
		return err
	}
	if answer.Warning != "" {
		fmt.Fprintln(os.Stderr, "porchd:", answer.Warning, "The option for that is --at.")
	}
	fmt.Println(answer.Address)
	return nil
}

func call(verb settings.Verb, args []string) error {
	// An address that a mail has wrapped arrives as several arguments.
	gateway, rest, err := connect(verb, args, []string{"ADDRESS..."})
	if err != nil {
		return err
	}
	outcome, err := agent.CallCall.Do(context.Background(), gateway, strings.Join(rest, " "))
	if err == nil {
		fmt.Println(outcome)
	}
	return err
}
