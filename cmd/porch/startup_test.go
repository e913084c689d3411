package main

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/porch-backup/porch/companion"
	"github.com/porch-backup/porch/companion/scenetest"
	"github.com/porch-backup/porch/companion/schedule"
	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/lab/need"
)

func TestTheFirstBackupCountsAsRunningOnlyOnceItReadsFiles(t *testing.T) {
	plan := schedule.Plan{Since: time.Unix(1e9, 0)}
	earlier := schedule.History{Plan: plan.Since.Add(-time.Hour), Succeeded: plan.Since.Add(-time.Minute)}
	for _, c := range []struct {
		history  schedule.History
		underway *companion.Underway
		want     firstBackup
	}{
		{earlier, nil, firstBackupPending},
		{earlier, &companion.Underway{}, firstBackupPending},
		{earlier, &companion.Underway{BytesDone: 1}, firstBackupRunning},
		{schedule.History{Plan: plan.Since}, nil, firstBackupDone},
		{schedule.History{Plan: plan.Since, Error: "no gateway", Away: true}, &companion.Underway{BytesDone: 1}, firstBackupFailed},
	} {
		if got := judgeFirstBackup(plan, c.history, c.underway); got != c.want {
			t.Errorf("%+v and %+v give %d, want %d", c.history, c.underway, got, c.want)
		}
	}
}

// desktopSession gives the test a home folder, and a systemctl that agrees to
// everything and starts nothing.
func desktopSession(t *testing.T, home string) {
	need.Time(t)
	bin := t.TempDir()
	scenetest.Must(t, os.WriteFile(filepath.Join(bin, "systemctl"), []byte("#!"+need.Tool(t, "/bin/sh")+"\n"), 0o700))
	t.Setenv("PATH", bin)
	t.Setenv("HOME", home)
	t.Setenv("XDG_CONFIG_HOME", t.TempDir())
}

// secondComputer types some answers at the setup of a home's second computer,
// after those for the code and the name.
func secondComputer(t *testing.T, answers ...string) *computer {
	first, _ := paired(t)
	c := unpaired(t, first.home)
	c.typed = strings.NewReader(fmt.Sprintf("%s\nsecond\n%s\n", c.home.Code(), strings.Join(answers, "\n")))
	c.Write("file", []byte("x"))
	desktopSession(t, c.Source)
	return c
}

func TestSetupMakesTheBackupItselfIfTheServiceDoesNotStart(t *testing.T) {
	c := secondComputer(t, "", "", "yes")
	screen := c.expect(0, "the service has NOT started|no backup is made automatically|Snapshot", "setup", "--gateway", c.home.LAN)
	if strings.Contains(screen, "is running") {
		t.Errorf("it says:\n%s", screen)
	}
}

func TestSetupSeesTheServiceMakeTheFirstBackup(t *testing.T) {
	c := secondComputer(t, "", "", "yes")
	unit := filepath.Join(os.Getenv("XDG_CONFIG_HOME"), "systemd", "user", "porch.service")
	log := filepath.Join(t.TempDir(), "porch.log")
	var screen, serviceOutput lab.Log
	setupEnded, serviceEnded := make(chan int, 1), make(chan int, 1)
	go func() { setupEnded <- c.run(t.Context(), &screen, &screen, "setup", "--gateway", c.home.LAN) }()
	lab.Eventually(t, func() error {
		_, err := os.Stat(unit)
		return err
	})
	ctx, stop := context.WithCancel(t.Context())
	go func() { serviceEnded <- c.run(ctx, &serviceOutput, &serviceOutput, "run", "--log", log) }()
	code := <-setupEnded
	stop()
	<-serviceEnded
	if code != 0 || !strings.Contains(screen.String(), "The first backup is") || strings.Contains(screen.String(), "Snapshot") {
		t.Errorf("setup ended with %d:\n%s", code, &screen)
	}
	if logged, _ := os.ReadFile(log); !strings.Contains(string(logged), "running") || serviceOutput.String() != "" {
		t.Errorf("the service logged %q, and printed %q", logged, &serviceOutput)
	}
}

func TestSetupOffersAFolderThatTheSystemKeepsElsewhere(t *testing.T) {
	c := secondComputer(t, "", "", "yes", "no")
	keepPictures := func(dir string) {
		scenetest.Must(t, os.WriteFile(filepath.Join(dir, "photo"), []byte("x"), 0o600))
		scenetest.Must(t, os.WriteFile(filepath.Join(os.Getenv("XDG_CONFIG_HOME"), "user-dirs.dirs"), []byte(`XDG_PICTURES_DIR="`+dir+`"`), 0o600))
	}
	disk, otherDisk := t.TempDir(), t.TempDir()
	keepPictures(disk)
	c.expect(0, "Your Pictures folder is kept elsewhere|2 files", "setup", "--gateway", c.home.LAN)

	keepPictures(otherDisk)
	moved := "your Pictures folder is now " + otherDisk
	c.expect(0, moved, "backup")
	c.expect(0, "", "schedule", "--every", "2h")
	c.expect(0, "Warning      "+moved, "status")
	c.expect(0, moved, "schedule", c.Source, disk) // leaves it out on purpose
	if f, _ := c.folders(); len(f.Warnings()) > 0 {
		t.Errorf("it still warns: %q", f.Warnings())
	}
}
