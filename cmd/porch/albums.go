package main

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"github.com/spf13/cobra"

	"github.com/porch-backup/porch/cmd/porch/internal/ops"
	"github.com/porch-backup/porch/companion"
	"github.com/porch-backup/porch/companion/progress"
	"github.com/porch-backup/porch/internal/archive"
)

func (a *app) albumCommands() []*cobra.Command {
	return []*cobra.Command{
		a.shareCommand(), a.unshareCommand(), a.audienceCommand(), a.followCommand(), a.unfollowCommand(), a.sharedCommand(), a.fetchCommand(),
	}
}

func (a *app) trackAlbum(p *companion.AlbumProgress, detail string) (stop func()) {
	return a.display.Track(func() progress.State {
		return progress.State{Done: p.BytesDone.Load(), Total: p.BytesTotal.Load(), Detail: detail}
	})
}

func (a *app) shareCommand() *cobra.Command {
	var job companion.ShareJob
	stage := stageFlag(archive.Buffered)
	cmd := &cobra.Command{
		Use:   "share PATH --with AUDIENCE --title TITLE",
		Short: "Share a folder with other homes of the circle",
		Long: `Makes a folder an album, and prints its audience's link. Whoever in the circle has
that link can fetch the album, and every later one for the same audience, even while
this home is off. Send the link privately.

Sharing again under the same title replaces the album, and sends only what is new.`,
		Example: `  porch share ~/Pictures/Summer --with family --title "Summer by the lake"`,
		Args:    cobra.ExactArgs(1),
		RunE: a.onDevice(func(ctx context.Context, d *companion.Device, args []string) error {
			job.Path = expandHome(args[0])
			job.LeftOut = func(path, why string) { a.note(printable(path) + " is left out: " + why) }
			stop := a.trackAlbum(&job.Progress, "sharing")
			shared, err := d.Albums().Share(ctx, &job)
			stop()
			if err != nil {
				return err
			}
			spread, err := a.waitForAlbum(ctx, d, shared.Title, archive.Stage(stage))
			if err != nil {
				return err
			}
			for _, caveat := range ops.ShareCaveats(shared) {
				a.note(caveat)
			}
			return result(a, shared, func() {
				a.printf("Shared %q with %s: %s, %s, of which %s new.",
					shared.Title, printable(shared.Audience), count(shared.Files, "file"), size(shared.Bytes), size(min(shared.SentBytes, shared.Bytes)))
				a.printf("It is %s.", ops.AlbumReach(spread))
				if shared.NewAudience {
					a.printf("That is a new audience. Send its people this link, privately, for `porch follow`:")
				} else {
					a.printf("Those who follow this link have it already:")
				}
				a.printf("%s", shared.Link)
			})
		}),
	}
	cmd.Flags().StringVar(&job.Audience, "with", "", "the `AUDIENCE`, such as family; a new name makes a new link")
	cmd.Flags().StringVar(&job.Title, "title", "", "the `TITLE` by which readers find the album")
	cmd.Flags().Var(&stage, "wait", "return only when the album is offsite, safe or offloaded")
	_ = cmd.MarkFlagRequired("with")
	_ = cmd.MarkFlagRequired("title")
	return cmd
}

func (a *app) waitForAlbum(ctx context.Context, d *companion.Device, title string, stage archive.Stage) (companion.AlbumSpread, error) {
	var done, total atomic.Int64
	defer a.display.Track(func() progress.State {
		return progress.State{Done: done.Load(), Total: total.Load(), Detail: "until " + stage.String()}
	})()
	return d.Albums().Wait(ctx, title, func(s companion.AlbumSpread) bool {
		done.Store(s.Bytes.AtLeast(stage))
		total.Store(s.Bytes.Total())
		if stage == archive.Buffered || s.Reached(stage) {
			return true
		}
		a.display.Waiting(s.Waiting)
		return false
	})
}

// settle reports the holders that have yet to hear of a change.
func (a *app) settle(ctx context.Context, d *companion.Device) (companion.AlbumSpread, error) {
	s, err := d.Albums().Settle(ctx)
	if err != nil {
		return s, err
	}
	for _, caveat := range ops.AlbumCaveats(s) {
		a.note(caveat)
	}
	return s, nil
}

func (a *app) unshareCommand() *cobra.Command {
	var audience string
	cmd := &cobra.Command{
		Use:     "unshare TITLE",
		Short:   "Withdraw an album",
		Long:    "Withdraws an album, so that no home serves it any more. What readers have fetched stays theirs.",
		Example: `  porch unshare "Summer by the lake"`,
		Args:    cobra.MinimumNArgs(1),
		RunE: a.onDevice(func(ctx context.Context, d *companion.Device, args []string) error {
			title := strings.Join(args, " ")
			if err := d.Albums().Unshare(ctx, title, audience); err != nil {
				return err
			}
			spread, err := a.settle(ctx, d)
			if err != nil {
				return err
			}
			return result(a, spread, func() { a.printf("%q is withdrawn. What readers have fetched stays theirs.", title) })
		}),
	}
	cmd.Flags().StringVar(&audience, "with", "", "withdraw it from this `AUDIENCE` only")
	return cmd
}

func (a *app) audienceCommand() *cobra.Command {
	list := a.onDevice(func(ctx context.Context, d *companion.Device, _ []string) error {
		audiences, err := d.Albums().Audiences(ctx)
		if err != nil {
			return err
		}
		return result(a, audiences, func() {
			if len(audiences) == 0 {
				a.display.Printf("This computer has no audiences yet; `porch share` makes one.")
			}
			for _, audience := range audiences {
				a.printf("%s: %s\n  %s", printable(audience.Name), count(len(audience.Albums), "album"), audience.Link)
			}
		})
	})
	cmd := &cobra.Command{
		Use: "audience", Short: "Show or renew the links that albums are shared by",
		Example: "  porch audience list\n  porch audience renew family", Args: cobra.NoArgs, RunE: list,
	}
	cmd.AddCommand(&cobra.Command{Use: "list", Short: "Show each audience and its link", Example: "  porch audience list", Args: cobra.NoArgs, RunE: list})
	cmd.AddCommand(&cobra.Command{
		Use:   "renew NAME",
		Short: "Make a new link, and close later albums to the old one",
		Long: `Makes a new link for an audience. Send it to those who should stay. The old link
keeps the albums that it had, until you unshare them, and gets nothing that is added.`,
		Example: "  porch audience renew family",
		Args:    cobra.ExactArgs(1),
		RunE: a.onDevice(func(ctx context.Context, d *companion.Device, args []string) error {
			audience, err := d.Albums().Renew(ctx, args[0])
			if err == nil {
				_, err = a.settle(ctx, d)
			}
			if err != nil {
				return err
			}
			return result(a, audience, func() {
				a.printf("The old link keeps the albums that it had, and gets nothing more. Send the new one to those who should stay:\n%s", audience.Link)
			})
		}),
	})
	return cmd
}

func (a *app) followCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "follow LINK",
		Short:   "See the albums behind a link, now and from now on",
		Example: "  porch follow porch-album-…",
		Args:    cobra.MinimumNArgs(1),
		RunE: a.onDevice(func(ctx context.Context, d *companion.Device, args []string) error {
			library, err := d.Albums().Follow(ctx, strings.Join(args, " "))
			if err != nil {
				return err
			}
			following := library.Follows[0]
			if following.Problem != "" {
				a.note(following.Problem)
			}
			return result(a, library, func() {
				a.printf("Following %s, with %s so far.", printable(following.From), count(following.Albums, "album"))
				a.printAlbums(library.Albums)
			})
		}),
	}
}

func (a *app) unfollowCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "unfollow [ID | LINK]",
		Short:   "Stop following a link, or list those that are followed",
		Example: "  porch unfollow\n  porch unfollow 5d41402abc4b2a76",
		Args:    cobra.MaximumNArgs(1),
		RunE: a.onDevice(func(ctx context.Context, d *companion.Device, args []string) error {
			if len(args) == 1 {
				if err := d.Albums().Unfollow(ctx, args[0]); err != nil {
					return err
				}
			}
			library, err := d.Albums().Library(ctx)
			if err != nil {
				return err
			}
			return result(a, library.Follows, func() {
				a.printf("This computer follows %s.", count(len(library.Follows), "link"))
				for _, f := range library.Follows {
					a.printf("  %s  %s, %s", f.ID, printable(f.From), count(f.Albums, "album"))
				}
			})
		}),
	}
}

func (a *app) sharedCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "shared [WORDS]",
		Short:   "Search the albums that are shared with this computer, and by it",
		Example: "  porch shared\n  porch shared summer",
		RunE: a.onDevice(func(ctx context.Context, d *companion.Device, args []string) error {
			library, err := d.Albums().Library(ctx)
			if err != nil {
				return err
			}
			for _, f := range library.Follows {
				if f.Problem != "" {
					a.note(f.Problem)
				}
			}
			found := library.Search(strings.Join(args, " "))
			return result(a, found, func() {
				switch {
				case len(library.Albums) == 0:
					a.display.Printf("No albums yet; `porch share` makes one, and `porch follow` takes a link to another home's.")
				case len(found) == 0:
					a.display.Printf("No album matches; `porch shared` alone lists them all.")
				}
				a.printAlbums(found)
			})
		}),
	}
}

func (a *app) printAlbums(albums []companion.Album) {
	for _, album := range albums {
		a.printf("%s", printable(album.Title))
		origin := "from " + printable(album.From)
		if album.Mine {
			origin = "with " + printableList(album.Audiences)
		}
		a.printf("  %s: %s, %s, %s", origin, count(album.Files, "file"), size(album.Bytes), album.Time.Format(time.DateOnly))
		if standing := ops.AlbumStanding(album); standing != "" {
			a.printf("  %s", harmless(standing))
		}
	}
}

func (a *app) fetchCommand() *cobra.Command {
	var job companion.FetchJob
	var keep bool
	cmd := &cobra.Command{
		Use:   "fetch TITLE --to DIR",
		Short: "Copy a shared album to this computer",
		Long: `Writes an album into DIR, in a folder named as its sender's was. Fetching again brings
what is new, and never replaces a file that you have changed or put there.

With --keep, this home's gateway watches over the album, and pins a copy for the other
readers if it loses over half its spare blocks. --keep=false ends that.`,
		Example: `  porch fetch "Summer by the lake" --to ~/Pictures --keep`,
		Args:    cobra.MinimumNArgs(1),
	}
	cmd.RunE = a.onDevice(func(ctx context.Context, d *companion.Device, args []string) error {
		if job.To == "" {
			return usagef("--to needs a folder")
		}
		albums := d.Albums()
		library, err := albums.Library(ctx)
		if err != nil {
			return err
		}
		album, err := library.Find(strings.Join(args, " "))
		if err != nil {
			return err
		}
		job.To = expandHome(job.To)
		job.Problem = a.problem
		stop := a.trackAlbum(&job.Progress, "fetching")
		fetched, err := albums.Fetch(ctx, album, &job)
		stop()
		if fetched.Earlier {
			a.note(ops.EarlierVersion)
		}
		stopKeeping := cmd.Flags().Changed("keep") && !keep
		startKeeping := keep && err == nil
		if stopKeeping || startKeeping {
			err = errors.Join(err, albums.Keep(ctx, album, keep))
		}
		if err != nil && fetched.Files > 0 {
			err = fmt.Errorf("%w (%s arrived, in %s)", err, count(fetched.Files, "file"), fetched.Path)
		}
		if err != nil {
			return err
		}
		err = result(a, fetched, func() {
			a.printf("Fetched %s (%s) of %q to %s.", count(fetched.Files, "file"), size(fetched.Bytes), fetched.Title, printable(fetched.Path))
			if fetched.Present > 0 {
				a.printf("Already there: %s.", count(fetched.Present, "file"))
			}
		})
		if fetched.Failed > 0 {
			return fmt.Errorf("%d of the album's files and folders were not written; another --to gets them all", fetched.Failed)
		}
		return err
	})
	cmd.Flags().StringVar(&job.To, "to", "", "the `DIR` in which the album's folder appears")
	cmd.Flags().BoolVar(&keep, "keep", false, "help to keep the album alive")
	_ = cmd.MarkFlagRequired("to")
	return cmd
}
