package main

import (
	"context"
	"io"
	"time"

	"github.com/rs/zerolog"
	"github.com/spf13/cobra"

	"github.com/porch-backup/porch/companion"
	"github.com/porch-backup/porch/companion/desktop"
	"github.com/porch-backup/porch/internal/logfile"
)

func (a *app) runCommand() *cobra.Command {
	var logPath string
	cmd := &cobra.Command{
		Use:   "run",
		Short: "Make scheduled backups and hold blocks, in the foreground",
		Long: `Carries out 'porch schedule' and 'porch hold' until it is stopped, and follows
changes to them. It catches up after sleep, waits quietly away from home, forgets
and prunes old snapshots, and raises a desktop notification when backups fail or
grow stale. 'porch service install' starts it at every login.`,
		Example: "  porch run\n  porch run --json --log porch.log",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if logPath == "" {
				return a.runService(cmd.Context(), a.logger(a.errOut))
			}
			file := &logfile.Writer{Path: logPath}
			if err := file.Append(nil); err != nil {
				// A full disk must not keep backups from being made.
				a.note("the log cannot be written for now: " + err.Error())
			}
			log := a.logger(file)
			err := a.runService(cmd.Context(), log)
			if err != nil {
				log.Error().Err(err).Msg("stopped")
			}
			return err
		},
	}
	cmd.Flags().StringVar(&logPath, "log", "", "log to a `FILE` of at most 1 MiB, and keep the one before it as FILE.old")
	return cmd
}

func (a *app) logger(to io.Writer) zerolog.Logger {
	out := zerolog.SyncWriter(to)
	if !a.json {
		out = zerolog.ConsoleWriter{Out: out, NoColor: true, TimeFormat: time.DateTime}
	}
	return zerolog.New(out).Level(zerolog.InfoLevel).With().Timestamp().Logger()
}

func (a *app) runService(ctx context.Context, log zerolog.Logger) error {
	f, err := a.folders()
	if err != nil {
		return err
	}
	service := companion.Service{Folders: f, Log: log, Notify: func(text string) {
		if err := desktop.Notify(ctx, text); err != nil {
			log.Info().Err(err).Msg("no desktop took the notification")
		}
	}}
	return service.Run(ctx)
}

func (a *app) remindToRun(f companion.Folders) {
	if !f.IsRunning() {
		a.note("this takes effect while `porch run` is running; `porch service install` sees to that")
	}
}
