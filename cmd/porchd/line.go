package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/rs/zerolog"

	"github.com/porch-backup/porch/agent"
	"github.com/porch-backup/porch/agent/doctor"
	"github.com/porch-backup/porch/internal/settings"
	"github.com/porch-backup/porch/internal/units"
	"github.com/porch-backup/porch/internal/wire"
)

func examine(verb settings.Verb, args []string) error {
	var asJSON bool
	gateway, _, err := connect(verb, args, nil, jsonFlag(&asJSON))
	if err != nil {
		return err
	}
	report, err := agent.CallDoctor.Do(context.Background(), gateway, wire.None{})
	if wire.Answered(err) {
		return err
	} else if err != nil {
		report = doctor.Stopped(err)
	}
	if asJSON {
		err = printJSON(report)
	} else {
		err = report.Print(os.Stdout)
	}
	if err == nil && !report.Healthy {
		return errors.New("a check failed")
	}
	return err
}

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

// hangups keeps SIGHUP from ending the process, and holds one until it is read.
func hangups() <-chan os.Signal {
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
