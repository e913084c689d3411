package main

import (
	"context"
	"fmt"
	"time"

	"github.com/porch-backup/porch/agent"
	"github.com/porch-backup/porch/internal/settings"
	"github.com/porch-backup/porch/internal/units"
	"github.com/porch-backup/porch/internal/wire"
)

func pause(verb settings.Verb, args []string) error {
	gateway, rest, err := connect(verb, args, []string{"[TIME]"})
	if err != nil {
		return err
	}
	var length units.Duration
	if len(rest) > 0 {
		if length, err = units.ParseDuration(rest[0]); err != nil || length <= 0 {
			return settings.Usagef("%q is not a length of time such as 2h; leave it out to pause until `porchd resume`", rest[0])
		}
	}
	held, err := agent.CallPause.Do(context.Background(), gateway, time.Duration(length))
	if err == nil {
		fmt.Printf("Transfers with other homes are %s.\n", held)
	}
	return err
}

func resume(verb settings.Verb, args []string) error {
	gateway, _, err := connect(verb, args, nil)
	if err != nil {
		return err
	}
	held, err := agent.CallResume.Do(context.Background(), gateway, wire.None{})
	switch {
	case err != nil:
	case held != "":
		fmt.Printf("The pause is over, but %s.\n", held)
	default:
		fmt.Println("Transfers go on.")
	}
	return err
}
