package e2e_test

import (
	"os"
	"strings"
	"testing"

	"github.com/porch-backup/porch/internal/lab"
)

func TestTheGuidesStepsAfterAFireBringBackFilesAndSchedule(t *testing.T) {
	t.Parallel()
	c := lab.NewCircle(t, lab.Spec{Homes: 3})
	folder := lab.Folder(t, 5, 20_000)
	laptop := c.Homes[0].Setup("laptop")
	laptop.Porch("schedule", folder, "--keep-yearly", "10").OK()
	laptop.Porch("backup", "--wait", "safe").OK()

	c.Homes[0].Erase()
	before := folder + ".before"
	if err := os.Rename(folder, before); err != nil {
		t.Fatal(err)
	}
	recovered, result := c.NewHome().Start().Recover(laptop.Phrase, c.Ticket)
	result.OK()
	recovered.Porch("schedule", "--resume").Fails(1, "restore it first")
	recovered.Porch("restore", "latest", "--in-place", "--allow", folder).OK()
	lab.SameTree(t, before, folder)
	if text := recovered.Porch("schedule", "--resume").OK(); !strings.Contains(text, "10 yearly") {
		t.Errorf("the schedule is now:\n%s", text)
	}
	recovered.Porch("backup", "--wait", "safe").OK()
}
