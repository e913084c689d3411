package main

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/porch-backup/porch/companion/scenetest"
	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/lab/need"
)

func TestRunFollowsTheScheduleAndSpeaksUp(t *testing.T) {
	need.Time(t)
	desktop := t.TempDir()
	script := "#!" + need.Tool(t, "/bin/sh") + "\n" + `echo "$@" >> "$0.log"`
	scenetest.Must(t, os.WriteFile(filepath.Join(desktop, "notify-send"), []byte(script), 0o700))
	t.Setenv("PATH", desktop)
	notified := func() string {
		text, _ := os.ReadFile(filepath.Join(desktop, "notify-send.log"))
		return string(text)
	}

	c, _ := paired(t)
	var log lab.Log
	logged := func(text string, times int) {
		t.Helper()
		lab.Eventually(t, func() error {
			return lab.Unless(strings.Count(log.String(), text) >= times, "no %q in:\n%s", text, &log)
		})
	}
	ctx, stop := context.WithCancel(t.Context())
	ended := make(chan int, 1)
	go func() { ended <- c.run(ctx, &log, &log, "run") }()
	defer func() {
		if stop(); <-ended != 0 {
			t.Errorf("run did not end cleanly:\n%s", &log)
		}
	}()
	logged("running", 1)
	c.expect(exitFailed, "already running", "run")

	c.Write("file", []byte("x"))
	c.Write("by hand/file", []byte("y"))
	byHand := decode[backupResult](c, "backup", c.Path("by hand"))
	c.expect(0, "Offering 1 GB", "hold", c.Path("by hand"), "--size", "1GB")
	c.expect(0, "every 1s|Keeping 1 last.", strings.Fields("schedule "+c.Source+
		" --every 1s --keep-last 1 --keep-hourly 0 --keep-daily 0 --keep-weekly 0 --keep-monthly 0 --keep-yearly 0")...)
	logged("backed up", 3)
	if list := decode[[]snapshotResult](c, "snapshots"); len(list) > 3 || list[0].ID != byHand.Snapshot || list[len(list)-1].Files != 2 {
		t.Errorf("retention left %+v", list)
	}
	c.expect(0, "Background   running|Holding      0 B of the 1 GB", "status")

	c.expect(0, "Nothing is backed up", "schedule", "--off")
	c.home.Stop()
	c.expect(0, "", "schedule", c.Source)
	logged("out of reach", 1)
	if text := notified(); text != "" {
		t.Errorf("being away raised %q", text)
	}
	scenetest.Must(t, os.Rename(c.Source, c.Source+".away"))
	c.home.Start()
	lab.Eventually(t, func() error {
		return lab.Unless(strings.Contains(notified(), "Backups are failing: "+c.Source+" does not exist"), "notified of %q after:\n%s", notified(), &log)
	})
	c.expect(0, "Failing|does not exist", "status")
}
