package main

import (
	"context"
	"errors"
	"time"

	"github.com/spf13/cobra"

	"github.com/porch-backup/porch/cmd/porch/internal/launch"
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
not serve the page, this command does, and keeps running.`,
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
			return a.servePage(server, inBrowser)
		}
		if !errors.Is(err, ui.ErrServed) || try == tries || !wake.Wait(ctx, 250*time.Millisecond) {
			return err
		}
	}
}

func (a *app) servePage(server *ui.Server, inBrowser bool) error {
	err := a.printLink(server.Link())
	a.display.Printf("Porch's page is served until you stop this command.")
	if inBrowser {
		go a.openBrowser(server.Link())
	}
	return errors.Join(err, server.Serve())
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
