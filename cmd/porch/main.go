// Porch backs a computer up to its home's gateway, restores it, and holds
// blocks for other homes.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime/debug"
	"slices"
	"syscall"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/porch-backup/porch/cmd/porch/internal/launch"
	"github.com/porch-backup/porch/companion"
	"github.com/porch-backup/porch/companion/progress"
	"github.com/porch-backup/porch/internal/macperm"
	"github.com/porch-backup/porch/internal/version"
	"github.com/porch-backup/porch/lan"
)

// The exit codes.
const (
	exitFailed     = 1
	exitUsage      = 2
	exitIncomplete = 3
)

func main() {
	// The heap is mostly large buffers without pointers, so collecting often is
	// cheap, and letting it double is not.
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(15)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the program at once
	a := &app{in: os.Stdin, out: os.Stdout, errOut: os.Stderr, interactive: term.IsTerminal(int(os.Stdin.Fd())), folders: companion.FindFolders}
	args := os.Args[1:]
	cobra.MousetrapHelpText = "" // or it would refuse a double click on Windows
	if len(args) == 0 && launch.ByDoubleClick() {
		args = []string{"app"}
	}
	os.Exit(a.run(ctx, args))
}

// app is what the commands share.
type app struct {
	in          io.Reader
	out, errOut io.Writer
	interactive bool
	folders     func() (companion.Folders, error)

	display *progress.Display
	json    bool
}

// exit is an error with an exit code other than exitFailed.
type exit struct {
	error
	code int
}

func usagef(format string, args ...any) error { return exit{fmt.Errorf(format, args...), exitUsage} }

func (a *app) run(ctx context.Context, args []string) int {
	a.display = progress.New(a.errOut)
	root := a.commands()
	root.SetArgs(args)
	root.SetOut(a.out)
	root.SetErr(a.errOut)
	var started bool // whatever fails before that is wrong usage
	root.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error {
		err := errors.Join(cmd.ValidateRequiredFlags(), cmd.ValidateFlagGroups())
		started = err == nil
		outliveOutput(cmd)
		return err
	}
	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return 0
	}
	code := exitFailed
	if e, ok := errors.AsType[exit](err); ok {
		code = e.code
	} else if !started {
		code = exitUsage
	} else if ctx.Err() != nil {
		err = errors.New("interrupted; the same command goes on from where this one stopped")
	} else if errors.Is(err, lan.ErrUnreachable) && macperm.System().MulticastRefused() {
		err = fmt.Errorf("%w; macOS may be keeping this terminal from the local network: see System Settings > Privacy & Security > Local Network", err)
	}
	a.display.Printf("porch: %s", harmless(err.Error()))
	if code == exitUsage {
		a.display.Printf("Usage: %s\n`%s --help` says more.", cmd.UseLine(), cmd.CommandPath())
	}
	return code
}

// outliveOutput keeps a command that changes something from being killed when the
// reader of its output goes away, as in `porch backup 2>&1 | head -1`. Those that
// only print still end there, like any other filter.
func outliveOutput(cmd *cobra.Command) {
	onlyPrints := []string{"ls", "find", "diff", "snapshots", "shared", "status", "version", "help"}
	dryRun, _ := cmd.Flags().GetBool("dry-run")
	if !dryRun && !slices.Contains(onlyPrints, cmd.Name()) {
		// Unlike signal.Ignore, this is not inherited by the programs that it starts.
		signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	}
}

func (a *app) commands() *cobra.Command {
	root := &cobra.Command{
		Use:   "porch",
		Short: "Back this computer up to the gateway at home, and from there to other homes",
		Long: `Porch hands an encrypted backup to your home's gateway, which passes it on to
other homes while this computer sleeps.

Its state is kept in $PORCH_HOME, if that is set.
Exit codes: 0 done, 1 failed, 2 wrong usage, 3 backup made but some files unreadable.`,
		Example: `  porch app
  porch setup
  porch backup ~/Documents ~/Pictures
  porch restore latest Documents/taxes --to ~/restored`,
		Version: version.String(), SilenceErrors: true, SilenceUsage: true,
	}
	root.SetVersionTemplate("porch {{.Version}}\n")
	root.AddCommand(&cobra.Command{
		Use: "version", Short: "Print the version", Example: "  porch version", Args: cobra.NoArgs,
		Run: func(*cobra.Command, []string) { a.printf("porch %s", root.Version) },
	})
	root.PersistentFlags().BoolVar(&a.json, "json", false, "print the result as JSON")
	for _, group := range []struct {
		title    string
		commands []*cobra.Command
	}{
		{"Setting up:", []*cobra.Command{a.appCommand(), a.setupCommand(), a.recoverCommand(), a.scheduleCommand(), a.holdCommand(), a.serviceCommand(), a.runCommand()}},
		{"Backing up:", []*cobra.Command{a.backupCommand(), a.waitCommand(), a.statusCommand(), a.phoneCommand()}},
		{"Getting files back:", []*cobra.Command{a.snapshotsCommand(), a.findCommand(), a.lsCommand(), a.diffCommand(), a.restoreCommand(), a.mountCommand()}},
		{"Sharing albums:", a.albumCommands()},
		{"Upkeep:", []*cobra.Command{a.checkCommand(), a.forgetCommand(), a.pruneCommand()}},
	} {
		root.AddGroup(&cobra.Group{ID: group.title, Title: group.title})
		for _, cmd := range group.commands {
			cmd.GroupID = group.title
			root.AddCommand(cmd)
		}
	}
	return root
}

// onDevice makes the body of a command that needs a paired device.
func (a *app) onDevice(body func(ctx context.Context, d *companion.Device, args []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		d, err := a.open(a.display.Waiting)
		if err != nil {
			return err
		}
		defer d.Close()
		d.Gateway.GiveUpOnDisk = giveUpOnDisk(cmd.Name())
		return body(cmd.Context(), d, args)
	}
}

func (a *app) open(onWait func(string)) (*companion.Device, error) {
	f, err := a.folders()
	if err != nil {
		return nil, err
	}
	return companion.Open(f, onWait)
}
