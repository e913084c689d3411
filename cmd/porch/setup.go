package main

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/porch-backup/porch/cmd/porch/internal/ops"
	"github.com/porch-backup/porch/companion"
	"github.com/porch-backup/porch/companion/phrase"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/lan"
)

// pairingFlags are the flags that setup and recover share.
type pairingFlags struct{ code, gateway, name, fingerprint string }

func (p *pairingFlags) add(cmd *cobra.Command, nameHelp string) {
	cmd.Flags().StringVar(&p.code, "code", "", "the pairing `CODE` from 'porchd pair' or the gateway's page")
	cmd.Flags().StringVar(&p.gateway, "gateway", "", "the gateway's `ADDRESS:PORT` (default: find it on the LAN)")
	cmd.Flags().StringVar(&p.name, "name", "", nameHelp)
}

func (a *app) introduction(p pairingFlags) (in companion.Introduction, err error) {
	in = companion.Introduction{
		Address: strings.TrimSpace(p.gateway), Name: p.name, Fingerprint: strings.TrimSpace(p.fingerprint), OnWait: a.display.Waiting, OnNote: a.note,
	}
	if p.name != "" {
		if _, err := archive.DeviceVault(p.name); err != nil {
			return in, usagef("--name: %w", err)
		}
	}
	in.Code, err = lan.ParseCode(p.code)
	return in, err
}

func (a *app) setupCommand() *cobra.Command {
	var flags pairingFlags
	var force bool
	cmd := &cobra.Command{
		Use:   "setup [--code CODE]",
		Short: "Pair this computer with the gateway",
		Long: `Pairs this computer with your home's gateway. Without --code it asks a few
questions and starts the first backup.

A home's first computer is shown the 24-word recovery phrase, once. Any further
computer needs only a new pairing code.`,
		Example: "  porch setup\n  porch setup --code CODE --name laptop --json",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if flags.code == "" && (!a.interactive || a.json) {
				return usagef("give the pairing code with --code, or run this in a terminal to be asked")
			}
			f, err := a.folders()
			if err == nil && !force {
				err = f.CheckUnpaired()
			}
			if err != nil {
				return err
			} else if flags.code == "" {
				return a.guide(cmd.Context(), f, flags)
			}
			return a.setup(cmd.Context(), f, flags)
		},
	}
	flags.add(cmd, "what to call this computer (default: its host name)")
	cmd.Flags().StringVar(&flags.fingerprint, "fingerprint", "", "pair only if the home has this `FINGERPRINT`, from the recovery sheet")
	cmd.Flags().BoolVar(&force, "force", false, "pair again although this computer is paired")
	return cmd
}

func (a *app) setup(ctx context.Context, f companion.Folders, flags pairingFlags) error {
	in, err := a.introduction(flags)
	if err != nil {
		return err
	}
	if a.hasAudience() {
		q := a.dialogue()
		hello, err := in.Greet(ctx, f)
		if err != nil {
			return err
		}
		if recovering, err := q.askIfRecovering(ctx, hello); err != nil {
			return err
		} else if recovering {
			return q.recover(ctx, f, recoveryFlags{pairingFlags: flags}, in, hello)
		}
	}
	type outcome struct {
		Name        string `json:"name"`
		Fingerprint string `json:"fingerprint"`
		Phrase      string `json:"phrase,omitempty"`
	}
	var shown bool
	d, err := companion.Setup(ctx, f, in, func(name string, secret identity.Secret) (err error) {
		shown = true
		if a.json {
			return result(a, outcome{name, secret.Signer().Key().Fingerprint(), strings.Join(phrase.Spell(secret), " ")}, nil)
		}
		_, err = fmt.Fprint(a.out, phrase.Sheet(secret, name, time.Now()))
		return err
	})
	if err != nil {
		return err
	}
	defer d.Close()
	a.display.Printf("Paired as %q. Next: `porch backup FOLDER`, or `porch schedule FOLDER` and `porch service install`.", d.Name())
	if shown {
		if a.json {
			ops.NoteSheet(f, "")
		} else {
			fmt.Fprint(a.out, completeSheet(ctx, d))
		}
		return nil
	}
	return result(a, outcome{Name: d.Name(), Fingerprint: d.Fingerprint()}, func() { a.printJoined(d) })
}

func (a *app) printJoined(d *companion.Device) {
	a.printf("The home's recovery phrase opens this computer's backups too.\nHome fingerprint: %s\n"+
		"It must match the recovery sheet, or `porch status` on another computer of yours.\nIf not, the gateway is not to be trusted: back nothing up.", d.Fingerprint())
}

// completeSheet returns the last lines of the recovery sheet, or "" if the gateway is in no circle.
func completeSheet(ctx context.Context, d *companion.Device) string {
	ticket := ops.Ticket(ctx, d)
	ops.NoteSheet(d.Folders, ticket)
	if ticket == "" {
		return ""
	}
	return "A TICKET that leads to my circle:\n" + ticket + "\n"
}
