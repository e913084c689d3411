package main

import (
	"context"
	"io"
	"os"
	"os/signal"
	"syscall"

	"github.com/rs/zerolog"

	"github.com/porch-backup/porch/agent"
	"github.com/porch-backup/porch/internal/settings"
)

// checkConfig lets the init script try new settings before it stops the old gateway.
func checkConfig(verb settings.Verb, args []string) error {
	cfg := agent.DefaultConfig()
	if _, err := command(verb, &cfg).Parse(args, os.Environ(), os.Stdout); err != nil {
		return err
	}
	return cfg.Check()
}

// catchSIGHUP keeps SIGHUP from ending the process, and holds one until it is read.
func catchSIGHUP() <-chan os.Signal {
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, syscall.SIGHUP)
	return signals
}

// reloadOn reads the settings again at each signal, until ctx ends.
func reloadOn(ctx context.Context, signals <-chan os.Signal, a *agent.Agent, verb settings.Verb, args []string, log zerolog.Logger) {
	for {
		select {
		case <-signals:
		case <-ctx.Done():
			return
		}
		cfg := agent.DefaultConfig()
		if _, err := command(verb, &cfg).Parse(args, os.Environ(), io.Discard); err != nil {
			log.Error().Err(err).Msg("the settings stay as they were")
		} else {
			a.Reload(cfg)
		}
	}
}
