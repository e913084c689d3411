package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"syscall"

	"github.com/porch-backup/porch/agent"
	"github.com/porch-backup/porch/internal/settings"
)

func adoptDisk(verb settings.Verb, args []string) error {
	var inherit bool
	gateway, _, err := connect(verb, args, nil,
		settings.Bool("from_old_gateway", "take over the buffer of this home's earlier gateway, with its archives", &inherit))
	if err != nil {
		return err
	}
	if _, err := agent.CallAdopt.Do(context.Background(), gateway, inherit); err != nil {
		return err
	}
	if inherit {
		fmt.Println("The gateway uses this disk from now on. Next run `porch recover` on a computer, and not `porch setup`, which starts a new home.")
	} else {
		fmt.Println("The gateway uses this disk from now on. It asks the other homes what they hold, and rebuilds what it held for them.")
	}
	return nil
}

// restartIfAsked replaces the process with a new one, under the same id, so
// that a lost disk is survived with no supervisor.
func restartIfAsked(ctx context.Context, err error) error {
	if !errors.Is(err, agent.ErrRestart) || ctx.Err() != nil {
		return err
	}
	self, findErr := os.Executable()
	if findErr != nil {
		return errors.Join(err, findErr)
	}
	return errors.Join(err, syscall.Exec(self, os.Args, os.Environ()))
}
