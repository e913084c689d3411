package agent_test

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/lab/need"
	"github.com/porch-backup/porch/internal/wire"
)

// faults are the ways in which a block can be wrong. Each gets the block and
// another of the same shelf, and returns the file to leave, or nil for none.
var faults = []func(own, other []byte) []byte{
	func(own, _ []byte) []byte { own[len(own)/2] ^= 1; return own },
	func(own, _ []byte) []byte { own[20] ^= 1; return own },
	func(own, _ []byte) []byte { return own[:len(own)-1] },
	func(_, _ []byte) []byte { return []byte{} },
	func(_, _ []byte) []byte { return nil },
	func(_, other []byte) []byte { return other },
	// A descriptor that fits the wrong content, signed by a key that has no warrant.
	func(own, _ []byte) []byte { return forge(own, nil) },
	// The same, with a warrant from a home of the forger's own.
	func(own, _ []byte) []byte { return forge(own, &identity.Secret{1}) },
}

func forge(own []byte, home *identity.Secret) []byte {
	h, _ := block.ReadHeader(bytes.NewReader(own))
	content, forger := bytes.Repeat([]byte{7}, int(h.Layout.BlockSize)), identity.NewSigner()
	var tree block.Tree
	_, _ = tree.Write(content)
	if h.Roots[h.Slot] = tree.Root(); home != nil {
		h.Owner = home.Warrant(forger.Key(), 1)
	}
	h.Sign(forger)
	return append(h.Bytes(), content...)
}

func blocksIn(dir string) []string {
	return slices.DeleteFunc(lab.Files(dir), func(path string) bool { return len(filepath.Base(path)) != 32 })
}

// spoil gives each block in a folder one of the faults, and returns what they were.
func spoil(t *testing.T, dir string) map[string][]byte {
	t.Helper()
	paths, good := blocksIn(dir), map[string][]byte{}
	for _, path := range paths {
		good[path], _ = os.ReadFile(path)
	}
	for i, path := range paths {
		err := os.Remove(path)
		if bad := faults[i%len(faults)](bytes.Clone(good[path]), good[paths[(i+1)%len(paths)]]); bad != nil {
			err = os.WriteFile(path, bad, 0o600)
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	if len(paths) < len(faults) {
		t.Fatalf("%s has only %d blocks", dir, len(paths))
	}
	return good
}

func awaitMended(t *testing.T, good map[string][]byte) {
	t.Helper()
	lab.Eventually(t, func() error {
		for path, want := range good {
			if got, _ := os.ReadFile(path); !bytes.Equal(got, want) {
				return errors.New(path + " is not mended")
			}
		}
		return nil
	})
}

func TestEveryKindOfBadBlockIsFoundAndMended(t *testing.T) {
	need.Time(t)
	c, owner, laptop := newCircle(t, 5, "--redundancy", "2/4", "--check-interval", "1s")
	desktop := c.Homes[2].Pair("desktop").Offer(1 << 30).Wake()
	names := laptop.Store(len(faults), 30_000)
	laptop.Reach(archive.Offloaded)
	dropCopies(t, owner)
	desktop.Sleep()
	c.Homes[2].Stop()
	lab.Empty(t, filepath.Join(c.Homes[2].BufferDir, "blocks"))
	c.Homes[2].Start()

	onGateway, onDevice := spoil(t, filepath.Join(c.Homes[1].BufferDir, "blocks")), spoil(t, desktop.Dir)
	desktop.Wake()
	awaitMended(t, onGateway)
	awaitMended(t, onDevice)
	spare(owner, 2)
	if holders := c.Holders(owner); len(holders) != 4 {
		t.Errorf("after one accident each, the holders are %v", holders)
	}
	c.Homes[3].Erase()
	c.Homes[4].Erase()
	laptop.Verify(names)
}

func TestNoBadBlockReachesARestore(t *testing.T) {
	// No audit comes in time, so it is the restore that meets the bad blocks.
	c, owner, laptop := newCircle(t, 4, "--redundancy", "2/3")
	names := laptop.Store(len(faults), 30_000)
	laptop.Reach(archive.Safe)
	dropCopies(t, owner)
	good := spoil(t, filepath.Join(c.Homes[1].BufferDir, "blocks"))
	c.Homes[2].Stop()

	// Only one good block of each is to be had, so nothing may come back.
	laptop.Must(laptop.Want(laptop.Context(), names...))
	c.Homes[1].Await("it knows of its bad blocks", func(s status.Status) bool { return s.Held.MissingBlocks == len(faults) })
	if wanted := owner.Status().Vaults[0].WantedBytes; wanted != int64(len(faults)*30_000) {
		t.Fatalf("only %d bytes are still wanted", wanted)
	}
	c.Homes[2].Start()
	laptop.Verify(names)
	awaitMended(t, good)
}

func TestRotOnTheOwnersGatewayIsNeverSpread(t *testing.T) {
	c, owner, laptop := newCircle(t, 2)
	rot := func() {
		for _, path := range lab.Files(filepath.Join(owner.BufferDir, "archives")) {
			content, _ := os.ReadFile(path)
			content[len(content)-1] ^= 1
			laptop.Must(os.WriteFile(path, content, 0o600))
		}
	}
	safe := laptop.Store(1, 30_000)
	laptop.Reach(archive.Safe)
	rot()
	laptop.Must(laptop.Recheck(laptop.Context(), safe...))
	laptop.Verify(safe)

	// This one rots before it is coded. The device is told, and sends it again.
	c.Host.Stop()
	owner.Stop()
	owner.Flags = append(owner.Flags, "--redundancy", "1/2")
	owner.Start()
	content := bytes.Repeat([]byte("photo"), 6000)
	name := archive.NameOf(archive.Data, content)
	put := func() { laptop.Must(laptop.Put(laptop.Context(), name, bytes.NewReader(content), int64(len(content)))) }
	put()
	rot()
	c.Host.Start()
	owner.Await("the archive is given up", func(s status.Status) bool { return s.Protection.Stages.Unreachable == int64(len(content)) })
	if err := laptop.Get(laptop.Context(), name, 0, -1, &bytes.Buffer{}); !errors.Is(err, wire.NotFound) || c.Host.Status().Held.Blocks != 1 {
		t.Fatalf("the rotten archive gives %v, and the holder has %d blocks", err, c.Host.Status().Held.Blocks)
	}
	put()
	laptop.Reach(archive.Safe)
	dropCopies(t, owner)
	laptop.Verify(append(safe, name))
}

func TestAHolderThatKeepsLosingBlocksIsReplaced(t *testing.T) {
	need.Time(t)
	c, owner, laptop := newCircle(t, 5, "--redundancy", "2/3", "--check-interval", "300ms")
	names := laptop.Store(3, 20_000)
	laptop.Reach(archive.Safe)
	bad := mortal(c, owner)[0]
	lab.Eventually(t, func() error {
		for _, path := range blocksIn(filepath.Join(bad.BufferDir, "blocks")) {
			_ = os.Truncate(path, 5000)
		}
		return lab.Unless(!slices.Contains(c.Holders(owner), bad), "%s is still a holder", bad.Name)
	})
	spare(owner, 1, bad)
	dropCopies(t, owner)
	laptop.Verify(names)
}

func TestEndangeredArchivesArePinnedWithNoCoordinatorAndNoOwner(t *testing.T) {
	need.Time(t)
	c, owner, laptop := newCircle(t, 5, "--redundancy", "2/4", "--check-interval", "500ms")
	holder := c.Homes[1]
	holder.Pair("desktop").Offer(1 << 30).Wake()
	laptop.Store(4, 30_000)
	laptop.Reach(archive.Offloaded)
	owner.Stop()
	holder.Stop()
	lab.Empty(t, filepath.Join(holder.BufferDir, "blocks"))
	holder.Start()

	c.Host.Stop()
	c.Homes[3].Stop()
	holder.Await("its blocks are back on its gateway", func(s status.Status) bool {
		return s.Held.RescuedBlocks == 4 && len(blocksIn(filepath.Join(holder.BufferDir, "blocks"))) == 4
	})
	c.Homes[3].Start()
	holder.Await("the danger has passed", func(s status.Status) bool { return s.Held.RescuedBlocks == 0 })
}
