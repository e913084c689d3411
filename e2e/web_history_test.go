package e2e_test

import (
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/porch-backup/porch/agent"
	"github.com/porch-backup/porch/agent/events"
	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/lab/need"
)

// readAPI returns the answer of one of the page's routes that only read.
func readAPI[Answer any](t *testing.T, h *lab.Home, path string) (answer Answer) {
	t.Helper()
	_, text := getFromPage(t, h, path, lab.Command(h, agent.CallToken, false))
	if err := json.Unmarshal([]byte(text), &answer); err != nil {
		t.Fatalf("%s answers %q: %v", path, text, err)
	}
	return answer
}

func hasEvent(list []events.Event, text string) bool {
	return slices.ContainsFunc(list, func(e events.Event) bool { return strings.Contains(e.Text, text) })
}

func awaitEvent(t *testing.T, h *lab.Home, text string) {
	t.Helper()
	lab.Eventually(t, func() error {
		list := readAPI[[]events.Event](t, h, "/api/v1/events")
		return lab.Unless(hasEvent(list, text), "%s lacks the event %q: %v", h.Name, text, list)
	})
}

func TestEventsAndRatesSurviveAStopAndAKill(t *testing.T) {
	t.Parallel()
	need.Time(t)
	c := lab.NewCircle(t, lab.Spec{Homes: 1, InProcess: true})
	home := lab.NewHome(t, "Elm Street")
	home.Start().Join(c.Invite())
	home.Setup("laptop").Porch("backup", lab.Folder(t, 2, 1_000_000), "--wait", "safe").OK()
	awaitEvent(t, home, "laptop is safe")
	home.Stop()
	home.Start()
	if list := readAPI[[]events.Event](t, home, "/api/v1/events"); !hasEvent(list, "laptop is safe") {
		t.Errorf("after a stop the events are %v", list)
	}
	rates := readAPI[events.History](t, home, "/api/v1/history").SendRates
	// The first run sent over 2 MB, so its mean is 3 kB/s even if it took a whole step.
	if before := rates[len(rates)-2]; before == nil || *before < 3000 {
		t.Errorf("after a stop the chart lacks the backup: %v", before)
	}

	// A backup wakes the disk, so its events are saved with no stop.
	home.Setup("desktop").Porch("backup", lab.Folder(t, 1, 1000), "--wait", "safe").OK()
	file := filepath.Join(home.BufferDir, "history")
	lab.Eventually(t, func() error {
		var saved events.Log
		err := saved.Load(file)
		return lab.Unless(hasEvent(saved.Recent(), "desktop is safe"), "the file has %v (%v)", saved.Recent(), err)
	})
	home.Kill()
	home.Start()
	if list := readAPI[[]events.Event](t, home, "/api/v1/events"); !hasEvent(list, "laptop is safe") || !hasEvent(list, "desktop is safe") {
		t.Errorf("after a kill the events are %v", list)
	}

	home.Kill()
	if err := os.WriteFile(file, []byte("rot"), 0o600); err != nil {
		t.Fatal(err)
	}
	home.Start().Await("a damaged history stops nothing", isSafe)
}
