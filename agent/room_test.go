package agent_test

import (
	"bytes"
	"context"
	"crypto/rand"
	"slices"
	"strings"
	"testing"

	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/lab/need"
)

func TestOneBadHolderStallsNeitherTheOthersNorTheIntake(t *testing.T) {
	need.Time(t)
	t.Parallel()
	for kind, flags := range map[string][]string{"absent": nil, "full": {"--offer", "1MB"}, "slow": {"--download-rate", "20kB/s"}} {
		t.Run(kind, func(t *testing.T) {
			c, _, laptop := newCircle(t, 4, "--redundancy", "1/3", "--buffer-size", "4MiB")
			bad := c.Homes[1]
			bad.Stop()
			if bad.Flags = append(bad.Flags, flags...); flags != nil {
				bad.Start()
			}
			names := laptop.Store(32, 256<<10)
			laptop.Reach(archive.Offsite)
			for _, h := range c.Homes[2:] {
				h.Await("it has every block", func(s status.Status) bool { return s.Held.Blocks == 32 })
			}

			// What the owner could not keep for it, it gets from the other holders.
			bad.Stop()
			bad.Flags = bad.Flags[:len(bad.Flags)-len(flags)]
			bad.Start()
			laptop.Reach(archive.Safe)
			laptop.Verify(names)
		})
	}
}

func TestACacheThatBecameOutgoingLeavesARestoreRoom(t *testing.T) {
	need.Time(t)
	c, owner, laptop := newCircle(t, 4, "--redundancy", "1/3", "--buffer-size", "4MiB")
	names := laptop.Store(24, 256<<10)
	laptop.Reach(archive.Safe)
	// Without its index, the gateway takes every file for an only copy, and that
	// holder will never say otherwise.
	c.Homes[1].Erase()
	owner.Stop()
	laptop.Must(buffer.DropIndex(owner.BufferDir))
	owner.Start().Await("it knows all its archives again", func(s status.Status) bool { return s.Vaults[0].Archives == len(names) })
	laptop.Verify(names)
}

func TestNoHomeGetsMoreThanItsShare(t *testing.T) {
	c, greedy, laptop := newCircle(t, 3, "--redundancy", "1/2", "--offer", "1MB")
	laptop.Store(8, 100_000)
	greedy.Await("it is told why", func(s status.Status) bool {
		return slices.ContainsFunc(s.Problems, func(p string) bool { return strings.Contains(p, "full") })
	})
	modest := c.Homes[1].Pair("laptop")
	modest.Store(4, 100_000)
	modest.Reach(archive.Safe)
	for _, m := range c.Host.Await("both homes have used their shares", func(s status.Status) bool {
		return !slices.ContainsFunc(s.Circle.Members, func(m status.Home) bool { return m.WeHoldBytes < 400_000 })
	}).Circle.Members {
		if m.WeHoldBytes > 500_000 {
			t.Errorf("%s uses %d bytes of an offer of 1 MB that two homes share", m.Name, m.WeHoldBytes)
		}
	}
}

func TestAFullBufferWaitsSaysWhyAndDropsNothing(t *testing.T) {
	c, owner, laptop := newCircle(t, 1, "--buffer-size", "4MiB")
	names := laptop.Store(5, 600<<10)
	content := make([]byte, 600<<10)
	_, _ = rand.Read(content)
	name := archive.NameOf(archive.Data, content)

	ctx, cancel := context.WithCancel(laptop.Context())
	laptop.OnWait = func(string) { cancel() }
	err := laptop.Put(ctx, name, bytes.NewReader(content), int64(len(content)))
	if err == nil || !strings.Contains(err.Error(), "buffer is full") || !strings.Contains(err.Error(), "no other home") {
		t.Fatalf("a full buffer says %v", err)
	}
	laptop.Verify(names)
	c.Add()
	laptop.Must(laptop.Put(laptop.Context(), name, bytes.NewReader(content), int64(len(content))))
	laptop.Reach(archive.Safe)
	if used := owner.Status().Buffer.Used; used > 4<<20 {
		t.Errorf("the buffer holds %d bytes", used)
	}
}
