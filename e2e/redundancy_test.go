package e2e_test

import (
	"testing"

	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/lab/need"
)

func TestAFourthFriendMakesTheExistingBackupsSafer(t *testing.T) {
	need.Time(t)
	t.Parallel()
	c := lab.NewCircle(t, lab.Spec{Homes: 4, InProcess: true})
	owner := c.Homes[0]
	owner.Await("three friends give 1/2", func(s status.Status) bool { return s.Protection.K == 1 && s.Protection.N == 2 })
	laptop := owner.Pair("laptop")
	names := laptop.Store(3, 200_000)
	laptop.Reach(archive.Safe)

	c.Add()
	owner.Await("the backups have moved to 2/4", func(s status.Status) bool {
		return s.Protection.K == 2 && s.Protection.N == 4 && s.Protection.HomesCanBeLost == 2
	})
	laptop.Verify(names)
}
