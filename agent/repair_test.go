package agent_test

import (
	"errors"
	"io"
	"path/filepath"
	"slices"
	"testing"

	"github.com/porch-backup/porch/agent"
	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/disk"
	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/lab/need"
	"github.com/porch-backup/porch/internal/wire"
)

// newCircle starts a circle in this process. Its first home is the owner.
func newCircle(t *testing.T, homes int, flags ...string) (*lab.Circle, *lab.Home, *lab.Client) {
	t.Helper()
	t.Parallel()
	c := lab.NewCircle(t, lab.Spec{Homes: homes, Flags: flags, InProcess: true})
	return c, c.Homes[0], c.Homes[0].Pair("laptop")
}

// mortal returns an owner's holders, but for the one that coordinates.
func mortal(c *lab.Circle, owner *lab.Home) []*lab.Home {
	return slices.DeleteFunc(c.Holders(owner), func(h *lab.Home) bool { return h == c.Host })
}

// dropCopies leaves an owner's gateway with only its catalogue.
func dropCopies(t *testing.T, h *lab.Home) {
	t.Helper()
	h.Stop()
	lab.Empty(t, filepath.Join(h.BufferDir, "archives"))
	h.Start()
}

func repaired(homes ...*lab.Home) (blocks int64) {
	for _, h := range homes {
		blocks += h.Status().Held.RepairedBlocks
	}
	return blocks
}

func without(homes []*lab.Home, gone ...*lab.Home) []*lab.Home {
	return slices.DeleteFunc(slices.Clone(homes), func(h *lab.Home) bool { return slices.Contains(gone, h) })
}

// spare waits until an owner could lose so many homes, none of them among gone.
func spare(owner *lab.Home, homes int, gone ...*lab.Home) status.Status {
	return owner.Await("protection is back", func(s status.Status) bool {
		return s.Protection.HomesCanBeLost == homes && s.Protection.Stage >= archive.Safe && !slices.ContainsFunc(s.Circle.Members, func(m status.Home) bool {
			return m.Holder && slices.ContainsFunc(gone, func(h *lab.Home) bool { return h.Name == m.Name })
		})
	})
}

func TestTwoHoldersDieTwiceAndNothingIsLost(t *testing.T) {
	need.Time(t)
	c, owner, laptop := newCircle(t, 9, "--redundancy", "3/5", "--gone-after", "4s")
	names := laptop.Store(12, 100_000)
	laptop.Reach(archive.Safe)
	dropCopies(t, owner)

	holders := mortal(c, owner)
	holders[0].Erase()
	holders[1].Erase()
	if sent := spare(owner, 2, holders[:2]...).WAN.SentBytes; sent > 12*100_000/3 {
		t.Errorf("the owner sent %d bytes during a repair", sent)
	}
	holders[2].Erase()
	holders[3].Erase()
	laptop.Verify(names)
}

func TestRepairGoesOnWhileTheOwnersHomeIsGone(t *testing.T) {
	need.Time(t)
	c, owner, laptop := newCircle(t, 5, "--redundancy", "2/3", "--gone-after", "3s")
	names := laptop.Store(6, 50_000)
	laptop.Reach(archive.Safe)
	holders := mortal(c, owner)
	others := without(c.Homes, owner, holders[0])
	owner.Erase()
	holders[0].Erase()
	lab.Eventually(t, func() error {
		return lab.Unless(repaired(others...) == 6, "%d of 6 blocks are rebuilt", repaired(others...))
	})
	holders[1].Erase()

	recovered, err := c.NewHome().Start().TakeOver(laptop.Secret, c.Ticket, "")
	laptop.Must(err)
	recovered.Verify(names)
}

func TestAResetRouterKeepsWhatWasOnlyOnItsDisk(t *testing.T) {
	c, owner, laptop := newCircle(t, 3, "--redundancy", "1/2")
	names := laptop.Store(2, 50_000)
	laptop.Reach(archive.Safe)
	owner.Stop()
	owner.Flags = append(owner.Flags, "--upload-rate", "off")
	owner.Start()
	names = append(names, laptop.Store(2, 50_000)...)
	owner.Stop()
	lab.Empty(t, owner.StateDir)
	owner.Flags = owner.Flags[:len(owner.Flags)-2]
	owner.Launch()
	owner.Await("it refuses the disk", func(s status.Status) bool { return s.Buffer.Disk == disk.Different })
	lab.Command(owner, agent.CallAdopt, true)
	owner.Await("it has the disk", func(s status.Status) bool { return s.Buffer.Ready })
	recovered, err := owner.TakeOver(laptop.Secret, c.Ticket, "")
	laptop.Must(err)
	recovered.Reach(archive.Safe)
	recovered.Verify(names)
}

// For how long an absence is waited out, see the coordinator's and the model's tests.
func TestAnAbsentHolderAndASleepingDeviceCauseNoRepair(t *testing.T) {
	need.Time(t)
	c, owner, laptop := newCircle(t, 5, "--redundancy", "2/3", "--check-interval", "500ms")
	holders := mortal(c, owner)
	desktop := holders[1].Pair("desktop").Offer(1 << 30).Wake()
	names := laptop.Store(4, 50_000)
	laptop.Reach(archive.Offloaded)
	before := c.Holders(owner)

	desktop.Sleep()
	holders[1].Stop()
	lab.Empty(t, filepath.Join(holders[1].BufferDir, "blocks")) // or its cache would answer the audits
	holders[1].Start()
	holders[0].Stop()
	names = append(names, laptop.Store(2, 50_000)...)
	owner.Await("the holder is away", func(s status.Status) bool { return s.Circle.HomesOnline == 3 })
	holders[1].Await("an audit has met its sleeping device", func(s status.Status) bool { return s.Held.AskedBlocks > 0 })
	holders[0].Start()
	laptop.Reach(archive.Safe)
	desktop.Wake()
	laptop.Reach(archive.Offloaded)
	if after := c.Holders(owner); repaired(c.Homes...) != 0 || !slices.Equal(before, after) {
		t.Errorf("%d blocks were rebuilt, and the holders went from %v to %v", repaired(c.Homes...), before, after)
	}
	laptop.Verify(names)
}

func TestAHolderThatReturnsCountsAgainOrLetsGo(t *testing.T) {
	need.Time(t)
	c, owner, laptop := newCircle(t, 4, "--redundancy", "2/3", "--gone-after", "3s", "--keep-deleted", "500ms")
	names := laptop.Store(5, 50_000)
	laptop.Reach(archive.Safe)
	dropCopies(t, owner)

	// With nobody to take its slot, the lost holder is only struck off.
	away := c.Homes[1]
	away.Stop()
	owner.Await("the holder is judged lost", func(s status.Status) bool { return s.Protection.HomesCanBeLost == 0 })
	away.Start()
	spare(owner, 1)
	if n := repaired(c.Homes...); n != 0 {
		t.Errorf("%d blocks were rebuilt for a holder that had them", n)
	}

	// With a newcomer in its place, its blocks are surplus. If it is back before the
	// newcomer's next heartbeat, it gets the slot again and the newcomer's are.
	away.Stop()
	newcomer := c.Add()
	spare(owner, 1, away)
	away.Start().Await("one of the two has let go", func(s status.Status) bool {
		return (s.Held.OnGatewayBytes == 0) != (newcomer.Status().Held.OnGatewayBytes == 0)
	})
	spare(owner, 1)
	laptop.Verify(names)
}

func TestAGrowingCircleMovesOldArchivesToTheBetterCode(t *testing.T) {
	need.Time(t)
	c, owner, laptop := newCircle(t, 2, "--keep-deleted", "500ms")
	names := laptop.Store(6, 120_000)
	laptop.Reach(archive.Safe)
	dropCopies(t, owner)
	for range 4 {
		c.Add()
	}
	s := spare(owner, 2)
	c.Host.Await("its whole copies are gone", func(held status.Status) bool {
		return held.Held.OnGatewayBytes < 6*120_000*2/3 || owner.Status().Protection.K == 1
	})
	if s.Protection.N < 3 {
		t.Errorf("six homes use %d of %d", s.Protection.K, s.Protection.N)
	}
	dropCopies(t, owner)
	for _, h := range mortal(c, owner)[:2] {
		h.Erase()
	}
	laptop.Verify(names)
}

func TestAHomeLeavesInGoodOrder(t *testing.T) {
	need.Time(t)
	c, owner, laptop := newCircle(t, 4, "--redundancy", "2/2")
	names := laptop.Store(5, 50_000)
	laptop.Reach(archive.Safe)
	dropCopies(t, owner)

	// With no spare block, the data survives only if it is handed on first.
	leaver := mortal(c, owner)[0]
	lab.Command(leaver, agent.CallLeave, true)
	leaver.Await("it is out", func(s status.Status) bool { return s.Circle.Refused })
	leaver.Erase()
	spare(owner, 0, leaver)
	laptop.Verify(names)
}

func TestADeviceLeavesInGoodOrderOrIsRevoked(t *testing.T) {
	need.Time(t)
	c, owner, laptop := newCircle(t, 3, "--redundancy", "1/2")
	polite, lost := c.Homes[1].Pair("desktop").Offer(1<<30).Wake(), c.Homes[2].Pair("desktop").Offer(1<<30).Wake()
	names := laptop.Store(5, 50_000)
	laptop.Reach(archive.Offloaded)
	dropCopies(t, owner)
	for _, h := range c.Homes[1:] {
		h.Stop()
		lab.Empty(t, filepath.Join(h.BufferDir, "blocks"))
		h.Start()
	}

	polite.Sleep()
	polite.Size = 0
	polite.Wake()
	s := c.Homes[1].Await("its device has handed all back", func(s status.Status) bool { return s.Held.OnDevicesBytes == 0 && lab.Size(polite.Dir) < 1000 })
	if s.Held.Blocks != 5 || s.Held.RepairedBlocks != 0 {
		t.Errorf("after its device left, the home holds %+v", s.Held)
	}

	lost.Sleep()
	lab.Command(c.Homes[2], agent.CallRevoke, "desktop")
	c.Homes[2].Await("it has rebuilt its device's blocks", func(s status.Status) bool { return s.Held.RepairedBlocks == 5 })
	c.Homes[1].Erase()
	laptop.Verify(names)
}

func TestAReturningHolderWithTheOnlyCopyIsNotWrittenOff(t *testing.T) {
	need.Time(t)
	c, owner, laptop := newCircle(t, 4, "--redundancy", "1/1", "--gone-after", "3s")
	// The host cannot be the one to go, so it offers nothing.
	c.Host.Stop()
	c.Host.Flags = append(c.Host.Flags, "--offer", "0")
	c.Host.Start()
	old := laptop.Store(2, 20_000)
	laptop.Reach(archive.Safe)
	away := c.Homes[1+slices.IndexFunc(c.Homes[1:], func(h *lab.Home) bool { return h.Status().Held.Blocks == 2 })]
	dropCopies(t, owner)
	away.Stop()
	owner.Await("the archives seem lost", func(s status.Status) bool { return s.Protection.Stages.Unreachable > 0 })

	// Its replacement now has more blocks than it has, but not the same.
	laptop.Store(3, 20_000)
	owner.Await("the new archives are safe", func(s status.Status) bool { return s.Protection.Stages.AtLeast(archive.Safe) == 60_000 })
	away.Start()
	laptop.Reach(archive.Safe)
	laptop.Verify(old)
}

func TestAWaitForAnArchiveEndsOnceItsHoldersAreJudgedLost(t *testing.T) {
	c, owner, laptop := newCircle(t, 4, "--redundancy", "2/3", "--gone-after", "3s")
	names := laptop.Store(1, 1000)
	laptop.Reach(archive.Safe)
	dropCopies(t, owner)
	for _, h := range mortal(c, owner) {
		h.Erase()
	}
	if err := laptop.Get(laptop.Context(), names[0], 0, -1, io.Discard); !errors.Is(err, wire.NotFound) {
		t.Errorf("with one block of the two needed, reading gives %v", err)
	}
}

func editBuffer(t *testing.T, h *lab.Home, edit func(*buffer.Buffer) error) {
	t.Helper()
	h.Stop()
	b, err := buffer.Open(buffer.Config{Dir: h.BufferDir, Size: 64 << 20})
	must(t, err)
	must(t, errors.Join(edit(b), b.Close()))
}

func TestTheOwnerRemindsAHolderOfABlockThatItHasForgotten(t *testing.T) {
	t.Parallel()
	for name, ownerKnows := range map[string]bool{"the owner knows": true, "an audit finds it": false} {
		t.Run(name, func(t *testing.T) {
			c, owner, laptop := newCircle(t, 3, "--redundancy", "1/2", "--check-interval", "1s")
			laptop.Store(1, 1000)
			laptop.Reach(archive.Safe)
			dropCopies(t, owner)
			var slot uint8
			editBuffer(t, c.Homes[1], func(b *buffer.Buffer) error {
				return b.EachBlock(block.ID{}, func(k buffer.Block) error {
					slot = k.ID.Shelf.Slot
					return b.UpdateBlocks(func(k *buffer.Block) { k.Life = buffer.Purged }, k.ID)
				})
			})
			editBuffer(t, owner, func(b *buffer.Buffer) error {
				return b.ChangeEachArchive(b.EachArchive, func(a *buffer.Archive) { a.Placements[0].Set(slot, !ownerKnows, true, false) })
			})
			// The other holder's news would tell it too, if it had not read that yet.
			c.Host.Stop()
			owner.Start()
			c.Homes[1].Start().Await("it knows what it lacks", func(s status.Status) bool { return s.Held.MissingBlocks == 1 })
			c.Host.Start()
			c.Homes[1].Await("it has the block again", func(s status.Status) bool { return s.Held.Blocks == 1 })
			laptop.Reach(archive.Safe)
		})
	}
}
