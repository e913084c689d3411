package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/porch-backup/porch/cmd/porch/internal/ops"
	"github.com/porch-backup/porch/cmd/porch/internal/phone"
	"github.com/porch-backup/porch/cmd/porch/internal/qr"
	"github.com/porch-backup/porch/companion"
	"github.com/porch-backup/porch/companion/progress"
	"github.com/porch-backup/porch/companion/textfile"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/phonebox"
	"github.com/porch-backup/porch/internal/units"
)

func (a *app) phoneCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "phone",
		Short: "Back up a phone's photos, and get them back",
		Long: `A phone sends its photos to the gateway by WebDAV, with an app such as PhotoSync,
FolderSync or Round Sync. The phone can add files but read none. Only a computer
with the phone's key can, and the recovery phrase brings that key back.`,
		Example: "  porch phone add anna\n  porch phone get anna --to ~/Pictures/anna",
		Args:    cobra.NoArgs,
		RunE:    func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(a.phoneAddCommand(), a.phoneListCommand(), a.phoneRevokeCommand(), a.phoneWaitCommand(),
		a.phoneLsCommand(), a.phoneGetCommand(), a.phoneFreeCommand(), a.phoneKeyCommand(), a.phoneUnlockCommand())
	return cmd
}

func (a *app) onPhones(body func(ctx context.Context, home phone.Home, args []string) error) func(*cobra.Command, []string) error {
	return a.onDevice(func(ctx context.Context, d *companion.Device, args []string) error {
		return body(ctx, phone.Home{Device: d}, args)
	})
}

// phoneArgs checks the count of arguments, and that the first can name a phone.
func phoneArgs(count cobra.PositionalArgs) cobra.PositionalArgs {
	return cobra.MatchAll(count, func(_ *cobra.Command, args []string) error { return phone.CheckName(args[0]) })
}

type phoneName struct {
	Name string `json:"name"`
}

func (a *app) phoneAddCommand() *cobra.Command {
	var options phone.AddOptions
	cmd := &cobra.Command{
		Use:   "add NAME",
		Short: "Add a phone, and show what to type into its app",
		Long: `Adds a phone, and shows its address, user name and password, once. This computer
keeps the key to its files. A revoked phone that is added again keeps its files.`,
		Example: "  porch phone add anna",
		Args:    phoneArgs(cobra.ExactArgs(1)),
		RunE: a.onPhones(func(ctx context.Context, home phone.Home, args []string) error {
			login, err := home.Add(ctx, args[0], options)
			if err != nil {
				return err
			}
			for _, warning := range login.Warnings {
				a.display.Printf("Warning: %s", warning)
			}
			return result(a, login, func() { a.printLogin(login) })
		}),
	}
	cmd.Flags().BoolVar(&options.NewPassword, "new-password", false, "give a phone that exists a new password, which ends its old one")
	cmd.Flags().BoolVar(&options.PlainHTTP, "plain-http", false, "let this phone do without TLS; anyone on the network can then see its photos")
	return cmd
}

func (a *app) printLogin(login phone.Login) {
	a.printf("Give the app on %s these. The password is shown only now.\n", printable(login.Name))
	a.printf("  Address      %s\n  User name    %s\n  Password     %s", login.URL, login.User, login.Password)
	if strings.HasPrefix(login.URL, "https:") {
		a.printf("  Certificate  self-signed, with the SHA-256 fingerprint\n    %s", login.Fingerprint)
	}
	if f, ok := a.out.(*os.File); ok && term.IsTerminal(int(f.Fd())) {
		if code, err := qr.ForTerminal(login.Link()); err == nil {
			a.printf("\nThe phone's camera can copy all three from this:\n%s", strings.TrimSuffix(code, "\n"))
		}
	}
	for _, app := range phone.Apps {
		a.printf("\n%s (%s)", app.Name, app.Systems)
		for i, step := range app.Steps {
			a.printf("  %d. %s", i+1, step)
		}
	}
	a.printf("\n%s", phone.TwoWayWarning)
}

func (a *app) phoneListCommand() *cobra.Command {
	return &cobra.Command{
		Use: "list", Short: "List the home's phones", Example: "  porch phone list", Args: cobra.NoArgs,
		RunE: a.onPhones(func(ctx context.Context, home phone.Home, _ []string) error {
			listing, err := home.List(ctx)
			if err != nil {
				return err
			}
			if listing.Partial {
				a.note("homes that do not answer may hold more")
			}
			if listing.Problem != "" {
				a.note(listing.Problem)
			}
			return result(a, listing, func() {
				for _, p := range listing.Phones {
					a.printf("%s: %s", printable(p.Name), harmless(describePhone(p)))
				}
				if len(listing.Phones) == 0 {
					a.printf("This home has no phones; `porch phone add NAME` adds one.")
				} else if listing.URL != "" {
					a.printf("Phones connect to %s", listing.URL)
				}
			})
		}),
	}
}

func describePhone(p phone.Phone) string {
	facts := []string{"no upload yet"}
	if p.LastUpload != 0 {
		facts = []string{size(p.Stages.Total()), p.Stage.String(), "last upload " + time.Unix(p.LastUpload, 0).Format("2006-01-02 15:04")}
	}
	if p.Revoked {
		facts = append(facts, "revoked")
	}
	if p.PlainHTTP {
		facts = append(facts, "may use plain HTTP")
	}
	if p.Warning != "" {
		facts = append(facts, "WARNING: "+p.Warning)
	}
	if p.Waiting != "" {
		facts = append(facts, p.Waiting)
	} else if !p.HasKey {
		facts = append(facts, "its key is not on this computer")
	}
	return strings.Join(facts, ", ")
}

func (a *app) phoneRevokeCommand() *cobra.Command {
	return &cobra.Command{
		Use: "revoke NAME", Short: "End a phone's password; its files stay", Example: "  porch phone revoke anna", Args: phoneArgs(cobra.ExactArgs(1)),
		RunE: a.onPhones(func(ctx context.Context, home phone.Home, args []string) error {
			if err := home.Revoke(ctx, args[0]); err != nil {
				return err
			}
			return result(a, phoneName{args[0]}, func() {
				a.printf("%s can no longer log in. Its files stay, and `porch phone add` gives it a new password.", printable(args[0]))
			})
		}),
	}
}

func (a *app) phoneWaitCommand() *cobra.Command {
	var timeout units.Duration
	var stage stageFlag
	cmd := &cobra.Command{
		Use:     "wait NAME STAGE",
		Short:   "Wait until all that a phone has sent has reached a stage",
		Long:    "Has the gateway send a phone's newest files on at once, and waits. The stages are\nthose of `porch wait`: buffered, offsite, safe and offloaded.",
		Example: "  porch phone wait anna safe --timeout 2h",
		Args:    cobra.MatchAll(phoneArgs(cobra.ExactArgs(2)), func(_ *cobra.Command, args []string) error { return stage.Set(args[1]) }),
		RunE: a.onPhones(func(ctx context.Context, home phone.Home, args []string) error {
			if timeout > 0 {
				var cancel context.CancelFunc
				ctx, cancel = context.WithTimeout(ctx, time.Duration(timeout))
				defer cancel()
			}
			wanted := archive.Stage(stage)
			show, stop := a.trackBytes("until " + wanted.String())
			last, err := home.Wait(ctx, args[0], wanted, func(p phonebox.Progress) {
				show(p.Bytes.AtLeast(wanted), p.Bytes.Total())
				if p.Bytes.Lowest() < wanted {
					a.display.Waiting(p.Waiting)
				}
			})
			stop()
			if err != nil && errors.Is(ctx.Err(), context.DeadlineExceeded) {
				if refusal := ops.RefusalIn(err); refusal != nil {
					return fmt.Errorf("timed out after %s: %w", timeout, refusal)
				}
				text := fmt.Sprintf("timed out after %s, with %s of %s %s: %s", timeout, size(last.Bytes.AtLeast(wanted)), size(last.Bytes.Total()), stage, last.Waiting)
				return errors.New(strings.TrimSuffix(text, ": "))
			} else if err != nil {
				return err
			}
			return result(a, struct {
				Stages       archive.Bytes `json:"stages"`
				UnknownBytes int64         `json:"unknown_bytes"`
			}{last.Bytes, last.UnknownBytes}, func() {
				a.printf("All %s is %s.", size(last.Bytes.Total()), stage)
				if last.UnknownBytes > 0 {
					a.printf("%s", phone.Unconfirmed(last.UnknownBytes))
				}
			})
		}),
	}
	cmd.Flags().Var(&timeout, "timeout", "fail after this long (default: never)")
	return cmd
}

// trackBytes shows what show is told, until stop.
func (a *app) trackBytes(detail string) (show func(done, total int64), stop func()) {
	var mu sync.Mutex
	state := progress.State{Detail: detail}
	stop = a.display.Track(func() progress.State {
		mu.Lock()
		defer mu.Unlock()
		return state
	})
	return func(done, total int64) {
		mu.Lock()
		defer mu.Unlock()
		state.Done = done
		state.Total = total
	}, stop
}

func (a *app) phoneKeyCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "key NAME",
		Short:   "Print the key to a phone's files, for another computer of the home",
		Long:    "Prints the key to a phone's files, for `porch phone unlock` on another computer of\nthe home. It cannot be taken back, so carry it as you would a password.",
		Example: "  porch phone key anna > anna.key",
		Args:    phoneArgs(cobra.ExactArgs(1)),
		RunE: a.onPhones(func(ctx context.Context, home phone.Home, args []string) error {
			key, err := home.Key(ctx, args[0])
			if err != nil {
				return err
			}
			return result(a, struct {
				Key string `json:"key"`
			}{key}, func() { a.printf("%s", key) })
		}),
	}
}

func (a *app) phoneUnlockCommand() *cobra.Command {
	var keyFile, phraseFile string
	cmd := &cobra.Command{
		Use:   "unlock NAME",
		Short: "Give this computer the key to a phone's files",
		Long: `Gives this computer the key to a phone's files: from what ` + "`porch phone key`" + ` printed
on another, or from the recovery phrase. Without a flag the phrase is asked for.`,
		Example: "  porch phone unlock anna --key-file anna.key\n  porch phone unlock anna --phrase-file words.txt",
		Args:    phoneArgs(cobra.ExactArgs(1)),
		RunE: a.onPhones(func(ctx context.Context, home phone.Home, args []string) error {
			if err := a.unlockPhone(ctx, home, args[0], keyFile, phraseFile); err != nil {
				return err
			}
			return result(a, phoneName{args[0]}, func() { a.printf("This computer can now get the files of %s.", printable(args[0])) })
		}),
	}
	cmd.Flags().StringVar(&keyFile, "key-file", "", "a `FILE` with the key, or - for standard input")
	cmd.Flags().StringVar(&phraseFile, "phrase-file", "", "a `FILE` with the 24 words, or - for standard input")
	cmd.MarkFlagsMutuallyExclusive("key-file", "phrase-file")
	return cmd
}

func (a *app) unlockPhone(ctx context.Context, home phone.Home, name, keyFile, phraseFile string) error {
	if keyFile != "" {
		text, err := textfile.Read(ops.ExpandHome(keyFile))
		if err != nil {
			return fmt.Errorf("reading the key: %w", err)
		}
		return home.UnlockWithKey(ctx, name, text)
	}
	secret, err := a.readPhrase(ctx, phraseFile)
	if err != nil {
		return err
	}
	return home.UnlockWithPhrase(ctx, name, secret)
}
