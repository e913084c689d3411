package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/porch-backup/porch/cmd/porch/internal/recovery"
	"github.com/porch-backup/porch/companion/phrase"
	"github.com/porch-backup/porch/companion/textfile"
	"github.com/porch-backup/porch/internal/identity"
)

func (a *app) recoverCommand() *cobra.Command {
	var flags recoveryFlags
	cmd := &cobra.Command{
		Use:   "recover [--code CODE [--circle TICKET] --phrase-file FILE]",
		Short: "Take over a backup with the recovery phrase",
		Long: `Makes this computer the owner of an existing backup, so that it can restore it
and go on backing up to it. Without --code it asks for all that it needs, brings
the files back, and starts the schedule again.

With a new gateway, give any ticket of your circle, even a used or expired one.
The new gateway then replaces the old. If it has joined the circle already, or only
the computer was lost, leave --circle out. Without --phrase-file the words are asked for.`,
		Example: "  porch recover\n  porch recover --code CODE --circle TICKET --phrase-file words.txt\n  porch recover --code CODE --name old-laptop",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if flags.code == "" && a.interactive && !a.json {
				return a.guideRecovery(cmd.Context(), flags)
			}
			if flags.code == "" {
				return usagef(`flag "code" not set; give the pairing code with --code, or run this in a terminal to be asked`)
			}
			secret, ticketOnSheet, err := a.dialogue().readSheet(cmd.Context(), flags.phraseFile)
			if err != nil {
				return err
			}
			in, err := a.introduction(flags.pairingFlags)
			if err != nil {
				return err
			}
			f, err := a.folders()
			if err != nil {
				return err
			}
			d, phones, err := recovery.TakeOver(cmd.Context(), f, in, secret, cmp.Or(flags.ticket, ticketOnSheet))
			if err != nil {
				return err
			}
			defer d.Close()
			plan, _ := d.Plan()
			return result(a, struct {
				Name   string   `json:"name"`
				Phones []string `json:"phones,omitempty"`
			}{d.Name(), phones}, func() {
				a.printf("This computer now has the backups of %q. Next: `porch snapshots`, then `porch restore latest --to FOLDER`, "+
					"or `porch restore latest --in-place` to put the files where they were.", d.Name())
				a.printPhoneKeys(phones)
				a.printPaused(plan)
				a.warnOfPhraseFile(flags.phraseFile)
			})
		},
	}
	flags.add(cmd, "the computer whose backup to take over (default: this one's, or the only one)")
	cmd.Flags().StringVar(&flags.ticket, "circle", "", "any `TICKET` of the home's circle, or none if it was never in one")
	cmd.Flags().StringVar(&flags.phraseFile, "phrase-file", "", "a `FILE` with the 24 words, or - for standard input")
	return cmd
}

func (a *app) printPhoneKeys(phones []string) {
	if len(phones) > 0 {
		a.printf("It also has the keys of these phones: %s. `porch phone get NAME --to FOLDER` brings their files back.", printableList(phones))
	}
}

func (a *app) warnOfPhraseFile(file string) {
	if file != "" && file != "-" {
		a.printf("%s has the 24 words. Keep them away from home, and out of the folders that you back up.", printable(file))
	}
}

func (a *app) readPhrase(ctx context.Context, file string) (identity.Secret, error) {
	secret, _, err := a.dialogue().readSheet(ctx, file)
	return secret, err
}

// readSheet asks for the words unless a file has them. A saved sheet may have a ticket too.
func (q *dialogue) readSheet(ctx context.Context, file string) (secret identity.Secret, ticket string, err error) {
	if file != "" {
		text, err := textfile.Read(expandHome(file))
		if err != nil {
			return secret, "", fmt.Errorf("reading the phrase: %w", err)
		}
		return recovery.ReadSheet(text)
	}
	if !q.interactive || q.json {
		return secret, "", usagef("give the recovery phrase with --phrase-file")
	}
	var text string
	err = q.ask(ctx, "The words of the recovery phrase", "", func(line string) (err error) {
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
	return secret, "", err
}
