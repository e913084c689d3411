package main

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/porch-backup/porch/cmd/porch/internal/ui"
	"github.com/porch-backup/porch/companion/scenetest"
	"github.com/porch-backup/porch/internal/lab"
)

func typing(lines ...string) *strings.Reader {
	return strings.NewReader(strings.Join(lines, "\n") + "\n")
}

func TestAfterAFireSetupAsksFirstAndGuidesTheRecoveryToItsEnd(t *testing.T) {
	t.Parallel()
	circle := lab.NewCircle(t, lab.Spec{Homes: 3, InProcess: true})
	old := circle.Homes[0]
	folder := lab.Folder(t, 3, 1000)
	laptop := unpaired(t, old)
	words := decode[struct{ Phrase string }](laptop, "setup", "--code", old.Code(), "--gateway", old.LAN, "--name", "laptop").Phrase
	laptop.expect(0, "", "schedule", folder, "--keep-yearly", "10")
	laptop.expect(0, "", "backup", "--wait", "safe")
	desk := unpaired(t, old)
	desk.expect(0, "", "setup", "--code", old.Code(), "--gateway", old.LAN, "--name", "desk")
	desk.expect(0, "", "backup", lab.Folder(t, 1, 10), "--wait", "safe")
	old.Erase()
	before := folder + ".before"
	scenetest.Must(t, os.Rename(folder, before))

	c := unpaired(t, circle.NewHome().Start())
	half := len(circle.Ticket) / 2
	c.typed = typing(c.home.Code(), "back", words, "porchmistyped", "", circle.Ticket[:half], circle.Ticket[half:], "", "lap", "no")
	c.expect(0, "getting one back|mistyped|desk, laptop|Nothing was restored", "setup", "--gateway", c.home.LAN)

	c.typed = typing("yes", "yes", "yes", "no")
	c.expect(0, "Go on with bringing|Restored 3 files|The schedule has started again", "recover")
	lab.SameTree(t, before, folder)
	c.expect(0, folder+" every 1h|10 yearly", "schedule")
}

func TestABareRecoverCanRestoreIntoAnotherFolder(t *testing.T) {
	t.Parallel()
	lost, words := paired(t)
	lost.Write("letter", []byte("text"))
	lost.expect(0, "", "backup", lost.Source)

	c := unpaired(t, lost.home)
	c.expect(exitUsage, "--code", "recover")
	target := t.TempDir()
	c.typed = typing(c.home.Code(), words, "yes", "no", target, "no")
	c.expect(exitUsage, "--code", "recover", "--json")
	c.expect(0, "Restored 1 file|all are kept", "recover", "--gateway", c.home.LAN)
	restored := filepath.Join(target, filepath.Base(lost.Source))
	lab.SameTree(t, lost.Source, restored)
	c.expect(0, restored+" every 1h", "schedule")
}

func TestAPausedScheduleMakesNoBackupUntilItIsResumed(t *testing.T) {
	t.Parallel()
	c, _ := paired(t)
	c.Write("letter", []byte("text"))
	c.expect(exitFailed, "up to 30 days", "schedule", "--pause", "31d")
	c.expect(0, "Paused until", "schedule", c.Source, "--pause", "2h")
	ctx, stop := context.WithCancel(t.Context())
	var log lab.Log
	ended := make(chan int, 1)
	go func() { ended <- c.run(ctx, &log, &log, "run") }()
	lab.Eventually(t, func() error { return lab.Unless(strings.Contains(log.String(), "running"), "it says: %s", &log) })
	c.expect(0, "none yet|Paused       for 2 hours more", "status")
	lab.Eventually(t, func() error {
		f, _ := c.folders()
		_, served := ui.FindLink(ctx, f)
		return lab.Unless(served, "the service serves no page")
	})
	c.expect(0, "http://127.0.0.1:", "app", "--no-browser")
	c.expect(0, "none yet", "status")
	c.expect(0, "", "schedule", "--pause", "0")
	lab.Eventually(t, func() error { return lab.Unless(strings.Contains(log.String(), "backed up"), "it says: %s", &log) })
	stop()
	<-ended
}
