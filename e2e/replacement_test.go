package e2e_test

import (
	"testing"

	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/lab"
)

func TestAReplacementThatHasJoinedRecoversWithoutATicket(t *testing.T) {
	t.Parallel()
	c := lab.NewCircle(t, lab.Spec{Homes: 4, Standalone: true, Flags: []string{"--redundancy", "2/3"}})
	burnt := c.Homes[0]
	folder := lab.Folder(t, 3, 20_000)
	laptop := burnt.Setup("laptop")
	laptop.Porch("backup", folder, "--wait", "safe").OK()
	home := burnt.Status().Circle.Me
	burnt.Erase()

	replacement := c.NewHome().Start()
	_, result := replacement.Recover(laptop.Phrase, "")
	result.Fails(1, "--circle")

	replacement.Join(c.Invite())
	recovered, result := replacement.Recover(laptop.Phrase, "")
	result.OK()
	recovered.Restores(folder)
	replacement.Await("it has taken the home's place", func(s status.Status) bool { return s.Circle.Me == home && s.Circle.Coordinated })
}
