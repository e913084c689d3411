package e2e_test

import (
	"strings"
	"testing"

	"github.com/porch-backup/porch/internal/lab"
)

func TestPageChecksKeepUpWithTheStatus(t *testing.T) {
	t.Parallel()
	needBrowser(t)
	c := lab.NewCircle(t, lab.Spec{Homes: 3, InProcess: true})
	home := c.Homes[0]
	tab := openPage(t, home)
	tab.Await("#checks", "2 of 2 other homes are online", "in step with the circle", "no computer is paired")

	// Neither the number of homes nor any concern changes, and nobody presses "Check again".
	laptop := home.Setup("laptop")
	tab.Await("#devices", "laptop")
	if text := tab.Text("#checks"); strings.Contains(text, "no computer is paired") {
		t.Errorf("beside a paired computer the checks say %s", text)
	}
	c.Homes[1].Stop()
	tab.Await("#checks", "1 of 2 other homes are online")
	c.Homes[1].Start()
	tab.Await("#checks", "2 of 2 other homes are online")
	laptop.Porch("backup", lab.Folder(t, 1, 1000)).OK()
	tab.Await("h1", "Everything is safe.")
	if text := tab.Text("#checks"); strings.Contains(text, "no answer") || strings.Contains(text, "No other home is connected") {
		t.Errorf("the checks say %s", text)
	}
}
