package agent_test

import (
	"testing"

	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/lab/need"
)

// giveUp stops a holder, and waits until the coordinator has taken its slot away.
func giveUp(owner, holder *lab.Home) {
	holder.Stop()
	owner.Await("the holder has lost its slot", func(s status.Status) bool {
		for _, m := range s.Circle.Members {
			if m.Name == holder.Name {
				return !m.Holder
			}
		}
		return false
	})
}

func TestARecoveryReadsFromAFormerHolderWithoutACoordinator(t *testing.T) {
	need.Time(t)
	t.Parallel()
	for name, newcomer := range map[string]bool{"the slot is vacant": false, "a newcomer has the slot, but no blocks": true} {
		t.Run(name, func(t *testing.T) {
			c, owner, laptop := newCircle(t, 4, "--redundancy", "2/3", "--gone-after", "4s")
			names := backUp(owner, laptop)
			dropCopies(t, owner)
			former, holder := c.Homes[1], c.Homes[2]
			giveUp(owner, former)
			witness := holder
			if newcomer {
				holder.Stop() // so that the newcomer cannot rebuild
				witness = c.Add()
				witness.Await("it has a slot to fill", func(s status.Status) bool { return s.Held.MissingBlocks > 0 })
			}
			ticket := witness.Status().Circle.Address
			c.Host.Erase()
			owner.Erase()
			if newcomer {
				witness.Stop()
				witness.Flags = append(witness.Flags, "--offer", "0") // so that it cannot copy either
				witness.Start()
				holder.Start()
			}
			former.Start()

			gateway := c.NewHome().Start()
			recovered, err := gateway.TakeOver(laptop.Secret, ticket, "")
			laptop.Must(err)
			gateway.Await("it has found all", func(s status.Status) bool { return s.Protection.Stages.Offsite == 150_010 })
			recovered.Verify(names)
			s := gateway.Await("all is confirmed", func(s status.Status) bool { return s.Protection.ReadableBytes == 150_010 })
			if p := s.Protection; p.Stage != archive.Offsite || p.HomesCanBeLost != 0 || s.Level == status.OK {
				t.Errorf("with two blocks left, it says %q, and the protection is %+v", s.Summary, p)
			}

			former.Erase()
			gateway.Await("the former holder's blocks count no more", func(s status.Status) bool { return s.Protection.Stages.AtLeast(archive.Offsite) == 0 })
		})
	}
}
