package main

import (
	"context"
	"fmt"
	"net/http"
	"os"

	"golang.org/x/term"

	"github.com/porch-backup/porch/agent"
	"github.com/porch-backup/porch/internal/settings"
	"github.com/porch-backup/porch/internal/wire"
)

func rename(verb settings.Verb, args []string) error {
	gateway, rest, err := connect(verb, args, []string{"NAME"})
	if err == nil {
		_, err = agent.CallRename.Do(context.Background(), gateway, rest[0])
	}
	if err == nil {
		fmt.Println("The other homes learn of it with the next heartbeats.")
	}
	return err
}

// askForName asks a person whose home is about to enter its first circle without a name.
// A script is never asked, even one that was started from a terminal and reads the output.
func askForName(gateway http.RoundTripper) error {
	if !onTerminal() || !term.IsTerminal(int(os.Stdout.Fd())) {
		return nil
	}
	status, err := agent.CallStatus.Do(context.Background(), gateway, wire.None{})
	if err != nil || status.Gateway.Name != "" || status.Circle.Key != nil {
		return err
	}
	_, err = agent.CallRename.Do(context.Background(), gateway, ask("What should the other homes call this one? "))
	return err
}
