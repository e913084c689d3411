package main

import (
	"context"
	"errors"
	"os"

	"github.com/porch-backup/porch/agent"
	"github.com/porch-backup/porch/agent/doctor"
	"github.com/porch-backup/porch/internal/settings"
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
	}
	if err != nil {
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
