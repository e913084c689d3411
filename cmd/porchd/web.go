package main

import (
	"context"
	"fmt"
	"os"

	"github.com/porch-backup/porch/agent"
	"github.com/porch-backup/porch/agent/web"
	"github.com/porch-backup/porch/internal/settings"
	"github.com/porch-backup/porch/internal/units"
	"github.com/porch-backup/porch/internal/wire"
)

func link(verb settings.Verb, args []string) error {
	gateway, _, err := connect(verb, args, nil)
	if err != nil {
		return err
	}
	url, err := agent.CallLink.Do(context.Background(), gateway, wire.None{})
	if err == nil {
		fmt.Fprintf(os.Stderr, "Open this link within %s to set the status page's password. It works once.\n", units.Duration(web.LinkLifetime))
		fmt.Println(url)
	}
	return err
}

func token(verb settings.Verb, args []string) error {
	var renew bool
	gateway, _, err := connect(verb, args, nil, settings.Bool("renew", "make a new token, and end the old one", &renew))
	if err != nil {
		return err
	}
	text, err := agent.CallToken.Do(context.Background(), gateway, renew)
	if err == nil {
		fmt.Println(text)
	}
	return err
}

func testWebhook(verb settings.Verb, args []string) error {
	gateway, _, err := connect(verb, args, nil)
	if err == nil {
		_, err = agent.CallTestWebhook.Do(context.Background(), gateway, wire.None{})
	}
	if err == nil {
		fmt.Println("The webhook has taken the message.")
	}
	return err
}
