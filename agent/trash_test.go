package agent_test

import (
	"errors"
	"io"
	"path/filepath"
	"testing"

	"github.com/porch-backup/porch/agent"
	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/lab/need"
	"github.com/porch-backup/porch/internal/wire"
)

func inTrash(s status.Status) bool { return s.Held.Blocks == 0 && s.Held.TrashBytes > 0 }

func TestUndeleteBringsAWholeVaultBack(t *testing.T) {
	c, owner, laptop := newCircle(t, 3, "--redundancy", "1/2")
	names := laptop.Store(5, 20_000)
	laptop.Reach(archive.Safe)
	dropCopies(t, owner)
	laptop.Must(laptop.Delete(laptop.Context(), names...))
	if err := laptop.Get(laptop.Context(), names[0], 0, -1, io.Discard); !errors.Is(err, wire.NotFound) {
		t.Fatalf("a deleted archive gives %v", err)
	}
	for _, h := range c.Homes[1:] {
		h.Await("all is in its trash", inTrash)
	}
	if back := lab.Command(owner, agent.CallUndelete, agent.Undelete{}); back.Archives != 5 || back.Bytes != 100_000 {
		t.Fatalf("undelete brought back %+v", back)
	}
	laptop.Verify(names)
	for _, h := range c.Homes[1:] {
		h.Await("its trash is empty", func(s status.Status) bool { return s.Held.Blocks == 5 && s.Held.TrashBytes == 0 })
	}
}

func TestAStolenGatewayCannotDestroyHistory(t *testing.T) {
	c, stolen, laptop := newCircle(t, 4, "--redundancy", "2/3")
	names := laptop.Store(5, 20_000)
	laptop.Reach(archive.Safe)
	stolen.Stop()
	stolen.Flags = append(stolen.Flags, "--keep-deleted", "0s")
	stolen.Start()
	laptop.Must(laptop.Delete(laptop.Context(), names...))
	stolen.Await("it has nothing left", func(s status.Status) bool { return s.Buffer.Used == 0 })
	for _, h := range c.Homes[1:] {
		h.Await("all is in its trash", inTrash)
	}

	replacement := c.NewHome().Start()
	recovered, err := replacement.TakeOver(laptop.Secret, c.Ticket, "laptop")
	laptop.Must(err)
	recovered.Verify(names)
	recovered.Reach(archive.Safe)
	for _, h := range c.Homes[1:] {
		if held := h.Status().Held; held.Blocks != 5 || held.TrashBytes != 0 {
			t.Errorf("after the recovery, %s holds %+v", h.Name, held)
		}
	}
	stolen.Await("it is refused", func(s status.Status) bool { return s.Circle.Refused })
}

func TestSpaceIsFreedEverywhereEvenWhereNobodyWasListening(t *testing.T) {
	need.Time(t)
	c, owner, laptop := newCircle(t, 3, "--redundancy", "1/2", "--keep-deleted", "300ms")
	desktop := c.Host.Pair("desktop").Offer(1 << 30).Wake()
	names := laptop.Store(6, 20_000)
	laptop.Reach(archive.Offloaded)
	desktop.Sleep()
	c.Homes[1].Stop()
	laptop.Must(laptop.Delete(laptop.Context(), names[1:]...))
	owner.Await("its trash is empty", func(s status.Status) bool { return s.Vaults[0].TrashBytes == 0 })
	c.Host.Await("its trash is empty", func(s status.Status) bool { return s.Held.Blocks == 1 && s.Held.TrashBytes == 0 })

	owner.Stop()
	owner.Start()
	c.Homes[1].Start()
	desktop.Wake()
	for _, dir := range []string{desktop.Dir, filepath.Join(owner.BufferDir, "archives"), filepath.Join(c.Homes[1].BufferDir, "blocks"), filepath.Join(c.Host.BufferDir, "blocks")} {
		lab.Eventually(t, func() error { return lab.Unless(len(blocksIn(dir)) == 1, "%s has %d files", dir, len(blocksIn(dir))) })
	}
	laptop.Verify(names[:1])
}
