package agent_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/porch-backup/porch/agent"
	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/lab/need"
)

// holiday is a circle at 2/3 in which one of the owner's holders has been switched off.
type holiday struct {
	*lab.Circle
	owner, away, holder *lab.Home
	laptop              *lab.Client
}

// newHoliday has no spare yet. A spare steps in after three seconds.
func newHoliday(t *testing.T, flags ...string) holiday {
	t.Helper()
	need.Time(t)
	c, owner, laptop := newCircle(t, 4, append([]string{"--redundancy", "2/3", "--heartbeat", "50ms"}, flags...)...)
	c.Holders(owner)
	c.Homes[1].Stop()
	return holiday{Circle: c, owner: owner, away: c.Homes[1], holder: c.Homes[2], laptop: laptop}
}

func awaitBlocks(h *lab.Home, blocks int) status.Status {
	return h.Await("it has the right number of blocks", func(s status.Status) bool { return s.Held.Blocks == blocks })
}

func memberNamed(s status.Status, h *lab.Home) status.Home {
	return s.Circle.Members[slices.IndexFunc(s.Circle.Members, func(m status.Home) bool { return m.Name == h.Name })]
}

func TestASpareKeepsItsBlocksUntilTheHolderHasThem(t *testing.T) {
	h := newHoliday(t)
	standIn := h.Add()
	names := h.laptop.Store(5, 50_000)
	h.laptop.Reach(archive.Safe)
	s := h.owner.Await("all is confirmed", func(s status.Status) bool { return s.Protection.ConfirmedSpare == 1 })
	if m := memberNamed(s, standIn); !m.StandsIn || m.Holder || m.TheyHoldBytes < 5*25_000 {
		t.Errorf("the spare is shown as %+v", m)
	}

	// A holder that is back but cannot take the blocks releases nothing.
	h.away.Flags = append(h.away.Flags, "--offer", "0")
	h.Host.Stop() // or it would give the slot to the spare
	h.away.Start().Await("it lacks them", func(s status.Status) bool { return s.Held.MissingBlocks == 5 })
	h.laptop.Must(h.laptop.Delete(h.laptop.Context(), names[0]))
	awaitBlocks(standIn, 4)
	lab.Command(h.owner, agent.CallUndelete, agent.Undelete{})
	awaitBlocks(standIn, 5)

	// With one other holder on, only a copy from the spare can fill the slot.
	h.away.Stop()
	h.holder.Stop()
	dropCopies(t, h.owner)
	h.away.Flags = append(h.away.Flags, "--offer", "1GB")
	h.Host.Start()
	awaitBlocks(h.away.Start(), 5)
	standIn.Await("it has let go", inTrash)
	h.owner.Await("it relies on no spare", func(s status.Status) bool {
		return s.Protection.Stage >= archive.Safe && !memberNamed(s, standIn).StandsIn
	})
	standIn.Erase()
	h.laptop.Verify(names)
}

func TestASpareGetsWhatLeftASmallBufferBeforeItSteppedIn(t *testing.T) {
	h := newHoliday(t, "--buffer-size", "4MiB")
	names := h.laptop.Store(24, 256<<10)
	h.laptop.Reach(archive.Offsite)
	full := h.Add("--offer", "100kB")
	standIn := h.Add()
	h.laptop.Reach(archive.Safe)
	awaitBlocks(standIn, 24)
	if s := full.Status(); s.Held.Blocks != 0 || hasProblem(s, "do not fit") {
		t.Errorf("the home without room holds %d blocks, and has the problems %q", s.Held.Blocks, s.Problems)
	}
	h.holder.Erase()
	h.laptop.Verify(names)
}

func TestASpareThatLosesItsBlocksIsFoundOutAndGetsThemAgain(t *testing.T) {
	h := newHoliday(t, "--check-interval", "500ms")
	standIn := h.Add()
	names := h.laptop.Store(3, 50_000)
	h.laptop.Reach(archive.Safe)

	// A lost index forgets the spare, and must find it again without sending anything.
	h.owner.Stop()
	h.laptop.Must(buffer.DropIndex(h.owner.BufferDir))
	h.owner.Flags = append(h.owner.Flags, "--upload-rate", "off")
	h.owner.Start().Await("it is safe again", func(s status.Status) bool { return s.Protection.Stages.AtLeast(archive.Safe) == 150_000 })

	standIn.Stop()
	lab.Empty(t, standIn.BufferDir+"/blocks")
	standIn.Start()
	h.owner.Await("it knows", func(s status.Status) bool {
		return s.Protection.Stages.Offsite == 150_000 && s.Protection.HomesCanBeLost == 0
	})
	h.owner.Stop()
	h.owner.Flags = h.owner.Flags[:len(h.owner.Flags)-2]
	h.owner.Start()
	h.laptop.Reach(archive.Safe)
	dropCopies(t, h.owner)
	h.holder.Erase()
	h.laptop.Verify(names)
}

func TestASpareLeavesOnlyOnceItsBlocksAreBack(t *testing.T) {
	h := newHoliday(t)
	standIn := h.Add()
	h.laptop.Store(3, 50_000)
	h.laptop.Reach(archive.Safe)
	lab.Command(standIn, agent.CallLeave, true)

	// It takes no more, so the next home is asked.
	next := h.Add()
	h.owner.Await("it has heard of the newcomer", func(s status.Status) bool { return s.Circle.Homes == 5 })
	h.laptop.Store(2, 50_000)
	h.laptop.Reach(archive.Safe)
	awaitBlocks(next, 2)
	if s := standIn.Status(); s.Circle.Refused || s.Held.Blocks != 3 {
		t.Fatalf("with the holder away, the spare says %q and has %d blocks", s.Summary, s.Held.Blocks)
	}
	h.away.Start()
	standIn.Await("it is out", func(s status.Status) bool { return s.Circle.Refused })
	awaitBlocks(h.away, 5)
}

func TestARemovedSpareCountsNoMore(t *testing.T) {
	h := newHoliday(t)
	standIn := h.Add()
	h.laptop.Store(3, 50_000)
	h.laptop.Reach(archive.Safe)
	lab.Command(h.Host, agent.CallRemove, standIn.Status().Circle.Me)
	s := h.owner.Await("it is short of a block", func(s status.Status) bool {
		return s.Protection.Stages.Offsite == 150_000 && s.Protection.HomesCanBeLost == 0
	})
	if strings.Contains(s.Summary, "is safe") {
		t.Errorf("it says %q", s.Summary)
	}
	next := h.Add()
	h.laptop.Reach(archive.Safe)
	awaitBlocks(next, 3)
}

func TestASpareThatIsGivenAnotherSlotCountsOnce(t *testing.T) {
	h := newHoliday(t)
	standIn := h.Add()
	names := h.laptop.Store(3, 50_000)
	h.laptop.Reach(archive.Safe)
	dropCopies(t, h.owner)
	lab.Command(h.holder, agent.CallLeave, true)
	awaitBlocks(standIn, 6)
	h.holder.Await("it has handed its blocks on", inTrash)
	h.owner.Await("three blocks in two homes are not safe", func(s status.Status) bool {
		return s.Protection.Stages.Offsite == 150_000 && s.Protection.HomesCanBeLost == 0 && memberNamed(s, standIn).TheyHoldBytes > 6*25_000
	})
	h.away.Start()
	h.laptop.Reach(archive.Safe)
	awaitBlocks(standIn, 3)
	h.laptop.Verify(names)
}
