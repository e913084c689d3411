package main

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/term"

	"github.com/porch-backup/porch/cmd/porch/internal/ops"
	"github.com/porch-backup/porch/companion"
	"github.com/porch-backup/porch/companion/phrase"
	"github.com/porch-backup/porch/companion/schedule"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/knownfolder"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/lan"
)

// dialogue asks questions on the terminal.
type dialogue struct {
	*app
	lines *bufio.Reader
	first bool     // this computer made the home's phrase
	sheet *os.File // the saved recovery sheet, if any
}

func (a *app) dialogue() *dialogue { return &dialogue{app: a, lines: bufio.NewReader(a.in)} }

// hasAudience reports whether a person would see a question, and could answer it.
func (a *app) hasAudience() bool {
	out, isFile := a.out.(*os.File)
	return a.interactive && !a.json && isFile && term.IsTerminal(int(out.Fd()))
}

// ask repeats a question until accept takes the answer. An empty one stands for
// fallback.
func (q *dialogue) ask(ctx context.Context, question, fallback string, accept func(string) error) error {
	if fallback != "" {
		question += " [" + fallback + "]"
	}
	for {
		fmt.Fprintf(q.out, "%s: ", question)
		answer := make(chan string, 1)
		go func() {
			line, _ := q.lines.ReadString('\n')
			answer <- line
		}()
		select {
		case <-ctx.Done():
			return ctx.Err()
		case line := <-answer:
			if line == "" {
				return errors.New("the questions were left unanswered")
			}
			err := accept(cmp.Or(strings.TrimSpace(line), fallback))
			if err == nil {
				return nil
			}
			q.printf("  %v", err)
		}
	}
}

// confirm asks a question whose usual answer is yes.
func (q *dialogue) confirm(ctx context.Context, question string) (bool, error) {
	return q.askYesNo(ctx, question, true)
}

func (q *dialogue) askYesNo(ctx context.Context, question string, usual bool) (yes bool, err error) {
	fallback := "no"
	if usual {
		fallback = "yes"
	}
	err = q.ask(ctx, question+" (yes/no)", fallback, func(answer string) error {
		answer = strings.ToLower(answer)
		yes = answer == "y" || answer == "yes"
		if !yes && answer != "n" && answer != "no" {
			return errors.New("please answer yes or no")
		}
		return nil
	})
	return yes, err
}

func (a *app) guide(ctx context.Context, f companion.Folders, flags pairingFlags) error {
	q := a.dialogue()
	in, hello, err := q.findGateway(ctx, f, &flags)
	if err != nil {
		return err
	}
	if recovering, err := q.askIfRecovering(ctx, hello); err != nil {
		return err
	} else if recovering {
		return q.recover(ctx, f, recoveryFlags{pairingFlags: flags}, in, hello)
	}
	d, err := q.pair(ctx, f, flags, in)
	var ticketLine string
	if err == nil && q.first {
		ticketLine = completeSheet(ctx, d)
		fmt.Fprint(a.out, ticketLine)
	}
	if q.sheet != nil {
		_, _ = q.sheet.WriteString(ticketLine) // any other ticket serves too
		_ = q.sheet.Close()
	}
	if err != nil {
		return err
	}
	defer d.Close()
	a.printf("\nPaired as %q.\n", d.Name())
	if !q.first {
		a.printJoined(d)
	}
	plan, err := q.choosePlan(ctx, f)
	if err != nil {
		return fmt.Errorf("%w; choose what to back up with `porch schedule FOLDER`", err)
	}
	a.printExcludes(plan)
	background, err := q.confirm(ctx, "Back up automatically in the background?")
	if err != nil {
		return err
	}
	if background {
		err := a.startInBackground(ctx, f, plan)
		if err == nil || ctx.Err() != nil {
			return err
		}
		a.note(err.Error())
	}
	a.printf("\nMaking the first backup. If you stop it, `porch backup` goes on from there.")
	return a.backup(ctx, d, &companion.BackupJob{Selection: plan.Selection}, archive.Buffered)
}

// findGateway asks for what flags lack, until a gateway has accepted the code.
func (q *dialogue) findGateway(ctx context.Context, f companion.Folders, flags *pairingFlags) (in companion.Introduction, hello lan.Hello, err error) {
	q.printf("Get a pairing code from your router's Porch page, or run `porchd pair` on it.\n")
	for err = q.askCode(ctx, flags, &in); err == nil; {
		if hello, err = in.Greet(ctx, f); err == nil {
			break
		}
		err = q.mendIntroduction(ctx, err, flags, &in)
	}
	return in, hello, err
}

func (q *dialogue) askCode(ctx context.Context, flags *pairingFlags, in *companion.Introduction) error {
	return q.ask(ctx, "Pairing code", "", func(answer string) (err error) {
		flags.code = answer
		*in, err = q.introduction(*flags)
		return err
	})
}

// mendIntroduction asks for another address or code, or returns a failure that neither would cure.
func (q *dialogue) mendIntroduction(ctx context.Context, failure error, flags *pairingFlags, in *companion.Introduction) error {
	switch {
	case errors.Is(failure, lan.ErrUnreachable):
		q.printf("  %v", failure)
		return q.ask(ctx, "The gateway's address (Enter to search again)", "", func(answer string) error {
			flags.gateway, in.Address = answer, answer
			return nil
		})
	case errors.Is(failure, wire.Forbidden):
		q.printf("  %v", failure)
		return q.askCode(ctx, flags, in)
	}
	return failure
}

// askIfRecovering comes before a gateway is claimed, after which it cannot replace a lost one.
func (q *dialogue) askIfRecovering(ctx context.Context, hello lan.Hello) (bool, error) {
	if hello.Home != nil {
		return false, nil
	}
	q.printf("This gateway is empty. If it replaces one that you have lost, answer back.")
	answer, err := q.choose(ctx, "Is this a new backup, or are you getting one back", []string{"new", "back"})
	return answer == "back", err
}

func (q *dialogue) pair(ctx context.Context, f companion.Folders, flags pairingFlags, in companion.Introduction) (d *companion.Device, err error) {
	if flags.name == "" {
		err = q.ask(ctx, "A name for this computer", companion.DefaultName(), func(answer string) error {
			_, err := archive.DeviceVault(answer)
			if err == nil && answer != companion.DefaultName() {
				flags.name, in.Name = answer, answer
			}
			return err
		})
	}
	for err == nil {
		d, err = companion.Setup(ctx, f, in, func(name string, secret identity.Secret) error { return q.showPhrase(ctx, name, secret) })
		if err == nil {
			return d, nil
		}
		err = q.mendIntroduction(ctx, err, &flags, &in)
	}
	return nil, err
}

// showPhrase returns only when the person has shown that they have the phrase.
func (q *dialogue) showPhrase(ctx context.Context, name string, secret identity.Secret) error {
	q.first = true
	q.deleteVoidSheet() // the gateway is unclaimed, so an earlier try has failed
	words := phrase.Spell(secret)
	sheet := phrase.Sheet(secret, name, time.Now())
	rule := strings.Repeat("-", 78)
	q.printf("\n%s\n%s%[1]s\n", rule, sheet)
	err := q.ask(ctx, "Write the words down, or name a file to print the sheet from (Enter for none)", "", func(answer string) error {
		if answer == "" {
			return nil
		}
		path, err := filepath.Abs(ops.TypedPath(answer))
		if err != nil {
			return err
		}
		file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
		if errors.Is(err, os.ErrExist) {
			return errors.New("that file exists, and does not have these words; give another name")
		} else if err != nil {
			return err
		}
		_, err = file.WriteString(sheet)
		if err = errors.Join(err, file.Sync()); err != nil {
			return errors.Join(err, file.Close())
		}
		q.sheet = file
		q.printf("  Saved. Print it after these questions, and then delete the file.")
		return nil
	})
	if n := rand.IntN(len(words)); err == nil {
		err = q.ask(ctx, fmt.Sprintf("To be sure, type word %d from your copy", n+1), "", func(answer string) error {
			if !ops.IsWord(words, n+1, answer) {
				return fmt.Errorf("that is not word %d; compare your copy with the sheet above", n+1)
			}
			return nil
		})
	}
	if err != nil {
		q.deleteVoidSheet()
	}
	return err
}

// deleteVoidSheet deletes a saved sheet whose words never came to count.
func (q *dialogue) deleteVoidSheet() {
	if q.sheet == nil {
		return
	}
	_ = q.sheet.Close()
	_ = os.Remove(q.sheet.Name())
	q.printf("\nThe words in %s are VOID, so that file is deleted. Destroy any copy of it.", q.sheet.Name())
	q.sheet = nil
}

func (q *dialogue) choosePlan(ctx context.Context, f companion.Folders) (schedule.Plan, error) {
	plan := ops.PlanOrDefault(f)
	plan.Paths = nil
	// The first backup starts before the sheet can be printed and deleted.
	if q.sheet != nil {
		plan.Private = append(plan.Private, schedule.Path(q.sheet.Name()))
	}
	question := "Folder to back up"
	home, _ := os.UserHomeDir()
	fallback := home
	known := knownfolder.List()
	q.listKnownFolders(known)
	for more := true; more; question, fallback = "Another folder (Enter for none)", "" {
		if err := q.ask(ctx, question, fallback, func(answer string) error {
			more = answer != "" || len(plan.Paths) == 0
			if !more {
				return nil
			}
			path := typedFolder(answer, known)
			if _, err := os.Stat(path); err != nil {
				return fmt.Errorf("there is no folder %q", path)
			}
			plan.Paths = append(plan.Paths, schedule.Path(path))
			return nil
		}); err != nil {
			return plan, err
		}
	}
	if err := q.offerKnownFolders(ctx, known, home, &plan); err != nil {
		return plan, err
	}
	return ops.SetChosenPlan(f, plan)
}
