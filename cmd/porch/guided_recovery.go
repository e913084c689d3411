package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/porch-backup/porch/cmd/porch/internal/ops"
	"github.com/porch-backup/porch/cmd/porch/internal/recovery"
	"github.com/porch-backup/porch/companion"
	"github.com/porch-backup/porch/companion/progress"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/lan"
)

// recoveryFlags are those of `porch recover`. The guide asks for what they leave out.
type recoveryFlags struct {
	pairingFlags
	ticket, phraseFile string
}

// guideRecovery goes from a pairing code to restored files and a running schedule.
func (a *app) guideRecovery(ctx context.Context, flags recoveryFlags) error {
	f, err := a.folders()
	if err != nil {
		return err
	}
	q := a.dialogue()
	if d, err := a.open(a.display.Waiting); err == nil {
		defer d.Close()
		if plan, _ := d.Plan(); len(plan.Paused) > 0 {
			goOn, err := q.confirm(ctx, fmt.Sprintf("This computer has the backups of %q already. Go on with bringing the files back?", d.Name()))
			if err != nil {
				return err
			}
			if goOn {
				return q.bringBack(ctx, d)
			}
		}
	}
	in, hello, err := q.findGateway(ctx, f, &flags.pairingFlags)
	if err != nil {
		return err
	}
	return q.recover(ctx, f, flags, in, hello)
}

func (q *dialogue) recover(ctx context.Context, f companion.Folders, flags recoveryFlags, in companion.Introduction, hello lan.Hello) error {
	secret, ticketOnSheet, err := q.readSheet(ctx, flags.phraseFile)
	if err != nil {
		return err
	}
	d, err := q.takeOver(ctx, f, in, hello, secret, cmp.Or(flags.ticket, ticketOnSheet))
	if err != nil {
		return err
	}
	defer d.Close()
	q.printf("\nThis computer now has the backups of %q.", d.Name())
	q.warnOfPhraseFile(flags.phraseFile)
	if plan, _ := d.Plan(); len(plan.Paths) > 0 {
		q.printf("Its files and its schedule are as they were, so backups simply go on.")
		return nil
	}
	return q.bringBack(ctx, d)
}

// takeOver asks for a ticket or a name whenever the gateway turns out to need one.
func (q *dialogue) takeOver(ctx context.Context, f companion.Folders, in companion.Introduction, hello lan.Hello, secret identity.Secret, ticket string) (d *companion.Device, err error) {
	askTicket := ticket == "" && recovery.NeedsTicket(hello)
	for {
		if askTicket {
			q.printf("A ticket leads to your circle. Use the one with your sheet, or ask a friend in the circle for a new one.")
			if ticket, err = q.askTicket(ctx); err != nil {
				return nil, err
			}
		}
		var phones []string
		d, phones, err = recovery.TakeOver(ctx, f, in, secret, ticket)
		which, mustChoose := errors.AsType[recovery.WhichComputer](err)
		ticketRefused := errors.Is(err, wire.Invalid) || errors.Is(err, wire.NotFound)
		askTicket = !mustChoose && hello.Home == nil && ticketRefused
		switch {
		case mustChoose:
			if in.Name, err = q.choose(ctx, "Which computer does this one replace", which.Names); err != nil {
				return nil, err
			}
		case askTicket:
			q.printf("  %s", harmless(err.Error()))
		default:
			q.printPhoneKeys(phones)
			return d, err
		}
	}
}

// askTicket takes a ticket of several lines, as one is after a mail or on a sheet.
func (q *dialogue) askTicket(ctx context.Context) (ticket string, err error) {
	question := "The ticket (or none, if you were never in a circle)"
	for more := true; more && err == nil; question = "The rest of it (Enter if that was all)" {
		err = q.ask(ctx, question, "", func(line string) error {
			if ticket == "" && line == "" {
				return errors.New("one begins with porch")
			}
			ticket += line
			more = line != "" && ticket != lan.NoCircle
			return nil
		})
	}
	return ticket, err
}

// choose asks for one of some words. Its first letters will do, if no other has them.
func (q *dialogue) choose(ctx context.Context, question string, choices []string) (chosen string, err error) {
	err = q.ask(ctx, fmt.Sprintf("%s (%s)", question, printableList(choices)), "", func(answer string) error {
		matches := slices.DeleteFunc(slices.Clone(choices), func(choice string) bool {
			return answer == "" || !strings.HasPrefix(strings.ToLower(choice), strings.ToLower(answer))
		})
		if slices.Contains(choices, answer) {
			matches = []string{answer}
		}
		if len(matches) != 1 {
			return errors.New("please type one of those")
		}
		chosen = matches[0]
		return nil
	})
	return chosen, err
}

func (q *dialogue) bringBack(ctx context.Context, d *companion.Device) error {
	survey, err := recovery.AwaitSurvey(ctx, d, q.display.Waiting)
	if err != nil {
		return err
	}
	for _, text := range survey.Notes {
		q.note(text)
	}
	r := &recovery.FullRestore{Problem: q.problem, Note: q.note}
	for _, folder := range survey.Folders {
		wanted, err := q.askYesNo(ctx, fmt.Sprintf("Bring back %s, as of %s?", printable(folder.Path), folder.Snapshot.When()), folder.Scheduled)
		if err != nil {
			return err
		}
		if wanted {
			r.Folders = append(r.Folders, folder)
		}
	}
	if len(r.Folders) == 0 {
		q.printf("Nothing was restored. `porch restore` can do that later, and `porch schedule FOLDER` starts backups.")
		return nil
	}
	if r.Target, err = q.askTarget(ctx, r.Folders); err != nil {
		return err
	}
	stop := q.display.Track(func() progress.State {
		done, total := r.Progress()
		return progress.State{Done: done, Total: total}
	})
	outcome, err := r.Run(ctx, d)
	stop()
	if err != nil {
		return fmt.Errorf("%w; `porch recover` goes on from here", err)
	}
	q.printf("Restored %s, %s, to %s.", count(outcome.Files, "file"), size(outcome.Bytes), printableList(outcome.Placed))
	if outcome.Kept > 0 {
		q.printf("Replaced: %s. What was there is beside each, with \".before-restore\" in its name.", count(outcome.Kept, "item"))
	}
	if !outcome.Scheduled {
		q.printf("Nothing is backed up automatically yet; `porch schedule FOLDER` starts that.")
		return nil
	}
	return q.offerService(ctx, d)
}

// askTarget returns "" for where the folders were.
func (q *dialogue) askTarget(ctx context.Context, folders []recovery.LostFolder) (target string, err error) {
	if !slices.ContainsFunc(folders, func(f recovery.LostFolder) bool { return !f.FitsHere }) {
		if inPlace, err := q.confirm(ctx, "Put them back where they were?"); inPlace || err != nil {
			return "", err
		}
	}
	err = q.ask(ctx, "The folder to put them in", recovery.DefaultTarget(), func(answer string) (err error) {
		target, err = filepath.Abs(ops.TypedPath(answer))
		return err
	})
	return target, err
}

func (q *dialogue) offerService(ctx context.Context, d *companion.Device) error {
	plan, err := d.Plan()
	if err != nil {
		return err
	}
	q.printf("The schedule has started again: %s.", describePlan(plan))
	if d.IsRunning() {
		return nil
	}
	background, err := q.confirm(ctx, "Back up automatically in the background?")
	if err != nil || !background {
		q.remindToRun(d.Folders)
		return err
	}
	if err := q.startInBackground(ctx, d.Folders, plan); err != nil {
		q.note(err.Error()) // the files are back all the same
	}
	return ctx.Err()
}
