package main

import (
	"time"

	"github.com/rs/zerolog"
	"github.com/spf13/cobra"

	"github.com/porch-backup/porch/companion"
	"github.com/porch-backup/porch/companion/desktop"
)

func (a *app) runCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "run",
		Short: "Make scheduled backups and hold blocks, in the foreground",
		Long: `Carries out 'porch schedule' and 'porch hold' until it is stopped, and follows
changes to them. It catches up after sleep, waits quietly away from home, forgets
and prunes old snapshots, and raises a desktop notification when backups fail or
grow stale. 'porch service install' starts it at every login.`,
		Example: "  porch run\n  porch run --json 2>>porch.log",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			f, err := a.folders()
			if err != nil {
				return err
			}
			out := zerolog.SyncWriter(a.errOut)
			if !a.json {
				out = zerolog.ConsoleWriter{Out: out, NoColor: true, TimeFormat: time.DateTime}
			}
			log := zerolog.New(out).Level(zerolog.InfoLevel).With().Timestamp().Logger()
			service := companion.Service{Folders: f, Log: log, Notify: func(text string) {
				if err := desktop.Notify(cmd.Context(), text); err != nil {
					log.Info().Err(err).Msg("no desktop took the notification")
				}
			}}
			return service.Run(cmd.Context())
		},
	}
}

func (a *app) remindToRun(f companion.Folders) {
	if !f.IsRunning() {
		a.note("this takes effect while `porch run` is running; `porch service install` sees to that")
	}
}
