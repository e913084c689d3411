package main

import (
	"context"
	"io"
	"os"
	"sync"
	"time"

	"github.com/rs/zerolog"
	"github.com/spf13/cobra"

	"github.com/porch-backup/porch/cmd/porch/internal/tray"
	"github.com/porch-backup/porch/cmd/porch/internal/ui"
	"github.com/porch-backup/porch/companion"
	"github.com/porch-backup/porch/companion/desktop"
	"github.com/porch-backup/porch/internal/logfile"
	"github.com/porch-backup/porch/internal/wake"
)

func (a *app) runCommand() *cobra.Command {
	var logPath string
	var noPage bool
	cmd := &cobra.Command{
		Use:   "run",
		Short: "Make scheduled backups and hold blocks, in the foreground",
		Long: `Carries out 'porch schedule' and 'porch hold' until it is stopped, and follows
changes to them. It catches up after sleep, waits quietly away from home, forgets
and prunes old snapshots, and raises a desktop notification when backups fail or
grow stale. It serves the page of 'porch app', and shows a tray icon.
'porch service install' starts it at every login.`,
		Example: "  porch run\n  porch run --json --log porch.log",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if logPath == "" {
				return a.runService(cmd.Context(), a.logger(a.errOut), !noPage)
			}
			file := &logfile.Writer{Path: logPath}
			if err := file.Append(nil); err != nil {
				// A full disk must not keep backups from being made.
				a.note("the log cannot be written for now: " + err.Error())
			}
			log := a.logger(file)
			err := a.runService(cmd.Context(), log, !noPage)
			if err != nil {
				log.Error().Err(err).Msg("stopped")
			}
			return err
		},
	}
	cmd.Flags().StringVar(&logPath, "log", "", "log to a `FILE` of at most 1 MiB, and keep the one before it as FILE.old")
	cmd.Flags().BoolVar(&noPage, "no-page", false, "serve no page, and show no tray icon")
	return cmd
}

func (a *app) logger(to io.Writer) zerolog.Logger {
	out := zerolog.SyncWriter(to)
	if !a.json {
		out = zerolog.ConsoleWriter{Out: out, NoColor: true, TimeFormat: time.DateTime}
	}
	return zerolog.New(out).Level(zerolog.InfoLevel).With().Timestamp().Logger()
}

func (a *app) runService(ctx context.Context, log zerolog.Logger, withPage bool) error {
	f, err := a.folders()
	if err != nil {
		return err
	}
	var helpers sync.WaitGroup
	defer helpers.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	ui.StopSchedule(ctx, f)
	service := newService(ctx, f, log)
	if paired := f.CheckUnpaired() != nil; paired && withPage {
		helpers.Go(func() { a.serveBesideService(ctx, service) })
	}
	return service.Run(ctx)
}

func newService(ctx context.Context, f companion.Folders, log zerolog.Logger) *companion.Service {
	return &companion.Service{Folders: f, Log: log, Notify: func(text string) {
		if err := desktop.Notify(ctx, text); err != nil {
			log.Info().Err(err).Msg("no desktop took the notification")
		}
	}}
}

// serveBesideService only logs its failures, since backups need neither page nor icon.
func (a *app) serveBesideService(ctx context.Context, service *companion.Service) {
	server, err := ui.Listen(ctx, service.Folders, ui.Service)
	if err != nil {
		service.Log.Info().Err(err).Msg("the page is not served")
		return
	}
	var helpers sync.WaitGroup
	defer helpers.Wait()
	helpers.Go(func() { server.RemindOfTicket(service.Notify) })
	helpers.Go(func() { a.keepTrayIcon(ctx, server, service.Log) })
	if err := server.Serve(); err != nil {
		service.Log.Warn().Err(err).Msg("the page is no longer served")
	}
}

// keepTrayIcon waits for a desktop, which may start after the service.
func (a *app) keepTrayIcon(ctx context.Context, server *ui.Server, log zerolog.Logger) {
	program, err := os.Executable()
	if isOwnProcess := a.out == os.Stdout; err != nil || !isOwnProcess {
		return
	}
	for pause := 5 * time.Second; ; pause = min(2*pause, 10*time.Minute) {
		if tray.Available() {
			if err := tray.Run(ctx, program, server.TraySource()); ctx.Err() == nil {
				log.Info().Err(err).Msg("the tray icon has ended")
			}
		}
		if !wake.Wait(ctx, pause) {
			return
		}
	}
}

func (a *app) remindToRun(f companion.Folders) {
	if !f.IsRunning() {
		a.note("this takes effect while `porch run` is running; `porch service install` sees to that")
	}
}
