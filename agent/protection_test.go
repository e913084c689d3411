package agent_test

import (
	"crypto/sha256"
	"slices"
	"strings"
	"testing"

	"github.com/porch-backup/porch/agent"
	"github.com/porch-backup/porch/agent/internal/protection"
	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/lab/need"
	"github.com/porch-backup/porch/internal/wire"
)

// backUp stores some data and a snapshot, and waits until the gateway calls them safe.
func backUp(owner *lab.Home, laptop *lab.Client) []archive.Name {
	names := laptop.Store(3, 50_000)
	content := "a snapshot"
	name := archive.Name{Kind: archive.Snapshots, Hash: sha256.Sum256([]byte(content))}
	laptop.Must(laptop.Put(laptop.Context(), name, strings.NewReader(content), int64(len(content))))
	awaitSentence(owner, status.OK, "Everything is safe.")
	return names
}

func awaitSentence(h *lab.Home, level status.Level, words string) status.Status {
	return h.Await("it says: "+words, func(s status.Status) bool { return s.Level == level && strings.Contains(s.Summary, words) })
}

func awaitProblem(h *lab.Home, words string) status.Status {
	return h.Await("it has the problem: "+words, func(s status.Status) bool { return hasProblem(s, words) })
}

func hasProblem(s status.Status, words string) bool {
	return slices.ContainsFunc(s.Problems, func(problem string) bool { return strings.Contains(problem, words) })
}

func TestAShortSilenceChangesTheSentenceButNoStage(t *testing.T) {
	need.Time(t)
	c, owner, laptop := newCircle(t, 4, "--redundancy", "2/3")
	backUp(owner, laptop)

	c.Host.Stop() // so nobody else can tell the owner who is there
	s := awaitSentence(owner, status.OK, "Everything is offsite. 1 of the 3 homes that hold it has not confirmed its pieces lately, and no other can be spared.")
	if p := s.Protection; p.Stage < archive.Safe || p.HomesCanBeLost != 1 || p.ConfirmedSpare != 0 || p.ReadableBytes != p.Stages.Total() {
		t.Errorf("with one holder off, the protection is %+v", p)
	}

	c.Homes[1].Stop()
	s = awaitSentence(owner, status.Warning, "It is not known whether everything is still offsite")
	if p := s.Protection; p.Stage < archive.Safe || p.HomesCanBeLost != 1 || p.ReadableBytes != 0 || p.UnknownBytes != p.Stages.Total() {
		t.Errorf("with two holders off, the protection is %+v", p)
	}
	if !hasProblem(s, c.Homes[1].Name) || hasProblem(s, "restores go on") {
		t.Errorf("the problems are %q", s.Problems)
	}
	told, err := laptop.Status(laptop.Context())
	laptop.Must(err)
	if told.Bytes.Lowest() < archive.Safe || told.Protection.UnknownBytes != told.Bytes.Total() || told.Protection.Level != "warning" {
		t.Errorf("the device is told %+v", told)
	}

	// A restart forgets what the holders said, and must not begin by trusting them.
	owner.Stop()
	owner.Start().Await("it warns again", func(s status.Status) bool {
		if s.Level == status.OK {
			t.Errorf("after a restart it says %q", s.Summary)
		}
		return s.Cause == status.Away
	})

	c.Host.Start()
	c.Homes[1].Start()
	awaitSentence(owner, status.OK, "Everything is safe. It would survive the loss of any 1 of the 3")
}

func TestBlocksThatWereWrittenOffCountAgainWithoutBeingSent(t *testing.T) {
	need.Time(t)
	c, owner, laptop := newCircle(t, 4, "--redundancy", "2/3", "--gone-after", "4s")
	names := backUp(owner, laptop)
	dropCopies(t, owner)

	c.Host.Stop()
	c.Homes[1].Stop()
	s := awaitSentence(owner, status.Failure, "cannot be reached")
	if s.Protection.LostHolders == 0 || !hasProblem(s, "only the circle's coordinator can choose another") {
		t.Errorf("%d holders are lost, and the problems are %q", s.Protection.LostHolders, s.Problems)
	}
	owner.Stop()
	if s := owner.Start().Status(); s.Protection.Stage != archive.Unreachable {
		t.Errorf("after a restart the backup is %s", s.Protection.Stage)
	}

	c.Homes[1].Start()
	c.Host.Start()
	awaitSentence(owner, status.OK, "Everything is safe. It would survive the loss of any 1 of the 3")
	if rebuilt := repaired(c.Homes...); rebuilt != 0 {
		t.Errorf("%d blocks were rebuilt", rebuilt)
	}
	laptop.Verify(names)
}

func TestHoldersAreHeardWhileAnUploadIsPaused(t *testing.T) {
	need.Time(t)
	c, owner, laptop := newCircle(t, 4, "--redundancy", "2/3")
	backUp(owner, laptop)
	lab.Command(owner, agent.CallPause, 0)
	laptop.Store(1, 500_000)

	c.Homes[1].Stop()
	lab.Empty(t, c.Homes[1].BufferDir)
	c.Homes[1].Launch()
	s := awaitProblem(owner, "its disk is gone or does not work")
	if p := s.Protection; p.UnconfirmedHomes != 1 || p.ReadableBytes != p.Stages.AtLeast(archive.Offsite) {
		t.Errorf("the protection is %+v", p)
	}
	lab.Command(c.Homes[1], agent.CallAdopt, false)
	lab.Command(owner, agent.CallResume, wire.None{})
	awaitSentence(owner, status.OK, "Everything is safe. It would survive the loss of any 1 of the 3")
}

func TestAHomeIsToldThatARestoreWaitsForItsComputer(t *testing.T) {
	need.Time(t)
	c, owner, laptop := newCircle(t, 2)
	holder := c.Homes[1]
	shelf := holder.Pair("desktop").Offer(1 << 30).Wake()
	names := backUp(owner, laptop)
	laptop.Reach(archive.Offloaded)
	shelf.Sleep()
	holder.Stop()
	lab.Empty(t, holder.BufferDir+"/blocks")
	holder.Start()
	dropCopies(t, owner)

	s := owner.Await("it knows that a restore would wait", func(s status.Status) bool { return s.Protection.DelayedBytes > 0 })
	if s.Protection.ReadableBytes != 0 || s.Circle.Members[0].Blocks != protection.Delayed {
		t.Errorf("the protection is %+v, and the holder %+v", s.Protection, s.Circle.Members[0])
	}
	laptop.Must(laptop.Want(laptop.Context(), names...))
	awaitProblem(holder, "waits for pieces that are on desktop")

	shelf.Wake()
	laptop.Verify(names)
	holder.Await("nobody waits", func(s status.Status) bool { return !hasProblem(s, "desktop") })
}

func TestAHomeIsToldThatItsOfferIsTooSmall(t *testing.T) {
	t.Parallel()
	c := lab.NewCircle(t, lab.Spec{Homes: 2, Flags: []string{"--offer", "1MB"}, InProcess: true})
	c.Homes[0].Pair("laptop").Store(4, 400_000)
	awaitProblem(c.Homes[1], "do not fit into the space that this home offers")
}
