package main

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/porch-backup/porch/cmd/porch/internal/launch"
	"github.com/porch-backup/porch/cmd/porch/internal/tray"
	"github.com/porch-backup/porch/cmd/porch/internal/ui"
	"github.com/porch-backup/porch/companion"
	"github.com/porch-backup/porch/internal/wake"
)

func (a *app) appCommand() *cobra.Command {
	var noBrowser, quit bool
	cmd := &cobra.Command{
		Use:   "app",
		Short: "Open this computer's page in a browser",
		Long: `Opens the page on which you can set Porch up, see how safe your backups are, and
get files back. A double click on the program does the same.

It prints a link that works once, and only on this computer. If the service does
not serve the page, this command does, and keeps running. While no service runs,
it also makes the scheduled backups.`,
		Example: "  porch app\n  porch app --no-browser",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			f, err := a.folders()
			if err != nil {
				return err
			}
			if quit {
				return a.quitPage(cmd.Context(), f)
			}
			return a.openPage(cmd.Context(), f, !noBrowser)
		},
	}
	cmd.Flags().BoolVar(&noBrowser, "no-browser", false, "only print the link")
	cmd.Flags().BoolVar(&quit, "quit", false, "end a 'porch app' that is serving the page")
	cmd.AddCommand(a.trayCommand())
	return cmd
}

func (a *app) quitPage(ctx context.Context, f companion.Folders) error {
	ended := ui.QuitCommand(ctx, f)
	return result(a, struct {
		Ended bool `json:"ended"`
	}{ended}, func() {
		if !ended {
			a.printf("No `porch app` was running.")
		}
	})
}

func (a *app) openPage(ctx context.Context, f companion.Folders, inBrowser bool) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	const tries = 20 // after a double double click, the other process needs a moment
	for try := 1; ; try++ {
		if link, found := ui.FindLink(ctx, f); found {
			if inBrowser {
				a.openBrowser(link)
				link, _ = ui.FindLink(ctx, f)
			}
			return a.printLink(link)
		}
		server, err := ui.Listen(ctx, f, ui.Command)
		if err == nil {
			return a.servePage(ctx, f, server, inBrowser)
		}
		if !errors.Is(err, ui.ErrServed) || try == tries || !wake.Wait(ctx, 250*time.Millisecond) {
			return err
		}
	}
}

// idleLimit ends a page that a double click has left behind, once the service has taken over.
const idleLimit = 15 * time.Minute

func (a *app) servePage(ctx context.Context, f companion.Folders, server *ui.Server, inBrowser bool) error {
	var helpers sync.WaitGroup
	defer helpers.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	err := a.printLink(server.Link())
	a.display.Printf("Porch's page is served until you stop this command.")
	service := newService(ctx, f, a.logger(a.errOut))
	helpers.Go(func() { server.StandIn(func(ctx context.Context) { a.standIn(ctx, server, service) }) })
	if inBrowser {
		helpers.Go(func() { a.openBrowser(server.Link()) })
	}
	if inBrowser && !a.interactive {
		helpers.Go(func() { server.QuitWhenIdle(idleLimit) })
	}
	return errors.Join(err, server.Serve())
}

// standIn is the service within `porch app`.
func (a *app) standIn(ctx context.Context, server *ui.Server, service *companion.Service) {
	var icon sync.WaitGroup
	defer icon.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	icon.Go(func() { a.keepTrayIcon(ctx, server, service.Log) })
	_ = service.Run(ctx) // another has the lock, or the pairing is damaged, which the page says
}

// trayCommand is the process that the service starts for its icon.
func (a *app) trayCommand() *cobra.Command {
	return &cobra.Command{
		Use: tray.Command, Hidden: true, Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			f, err := a.folders()
			if err != nil {
				return err
			}
			return tray.Show(a.in, a.out, func() {
				if link, found := ui.FindLink(cmd.Context(), f); found {
					a.openBrowser(link)
				}
			})
		},
	}
}

func (a *app) openBrowser(link string) {
	if err := launch.Browser(link); err != nil {
		a.note("no browser could be started (" + err.Error() + "); open the link yourself")
	}
}

func (a *app) printLink(link string) error {
	return result(a, struct {
		Link string `json:"link"`
	}{link}, func() { a.printf("%s", link) })
}
