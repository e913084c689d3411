package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/porch-backup/porch/cmd/porch/internal/phone"
	"github.com/porch-backup/porch/companion"
	"github.com/porch-backup/porch/companion/phrase"
	"github.com/porch-backup/porch/companion/textfile"
	"github.com/porch-backup/porch/internal/identity"
)

func (a *app) recoverCommand() *cobra.Command {
	var flags pairingFlags
	var ticket, file string
	cmd := &cobra.Command{
		Use:   "recover --code CODE --circle TICKET --phrase-file FILE",
		Short: "Take over a backup with the recovery phrase",
		Long: `Makes this computer the owner of an existing backup, so that it can restore it
and go on backing up to it.

With a new gateway, give any ticket of your circle, even a used or expired one.
The new gateway then replaces the old. If only the computer was lost, leave
--circle out. Without --phrase-file the words are asked for.`,
		Example: "  porch recover --code CODE --circle TICKET --phrase-file words.txt\n  porch recover --code CODE --name old-laptop",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			secret, err := a.readPhrase(cmd.Context(), file)
			if err != nil {
				return err
			}
			in, err := a.introduction(flags)
			if err != nil {
				return err
			}
			f, err := a.folders()
			if err != nil {
				return err
			}
			d, err := companion.Recover(cmd.Context(), f, in, secret, ticket)
			if err != nil {
				return err
			}
			defer d.Close()
			plan, _ := d.Plan()
			phones := phone.Home{Device: d}.RecoverKeys(cmd.Context(), secret, a.note)
			return result(a, struct {
				Name   string   `json:"name"`
				Phones []string `json:"phones,omitempty"`
			}{d.Name(), phones}, func() {
				a.printf("This computer now has the backups of %q. Next: `porch snapshots`, then `porch restore latest --to FOLDER`, "+
					"or `porch restore latest --in-place` to put the files where they were.", d.Name())
				if len(phones) > 0 {
					a.printf("It also has the keys of these phones: %s. `porch phone get NAME --to FOLDER` brings their files back.", printableList(phones))
				}
				a.printPaused(plan)
				if file != "" && file != "-" {
					a.printf("%s has the 24 words. Keep them away from home, and out of the folders that you back up.", printable(file))
				}
			})
		},
	}
	flags.add(cmd, "the computer whose backup to take over (default: this one's, or the only one)")
	cmd.Flags().StringVar(&ticket, "circle", "", "any `TICKET` of the home's circle, or none if it was never in one")
	cmd.Flags().StringVar(&file, "phrase-file", "", "a `FILE` with the 24 words, or - for standard input")
	_ = cmd.MarkFlagRequired("code")
	return cmd
}

func (a *app) readPhrase(ctx context.Context, file string) (secret identity.Secret, err error) {
	if file != "" {
		text, err := textfile.Read(expandHome(file))
		if err != nil {
			return secret, fmt.Errorf("reading the phrase: %w", err)
		}
		return phrase.Parse(text)
	}
	if !a.interactive || a.json {
		return secret, usagef("give the recovery phrase with --phrase-file")
	}
	var text string
	err = a.dialogue().ask(ctx, "The words of the recovery phrase", "", func(line string) (err error) {
		text += line + "\n"
		if text == line+"\n" && phrase.IsTitle(line) {
			text = ""
		}
		if have := len(phrase.Words(text)); have < phrase.Length {
			return fmt.Errorf("%d of %d so far", have, phrase.Length)
		}
		if secret, err = phrase.Parse(text); err != nil {
			text = ""
			err = errors.Join(err, errors.New("  please start again"))
		}
		return err
	})
	return secret, err
}
