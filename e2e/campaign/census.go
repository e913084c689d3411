//go:build linux

package main

import (
	"bytes"
	"context"
	"fmt"
	"hash/maphash"
	"path/filepath"
	"slices"
	"sync"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/block"
)

// census is the intact blocks that are really on the disks, whatever the gateways believe.
type census map[block.ArchiveID][]foundBlock

type foundBlock struct {
	block.Shelf
	k, n     int
	home     *home
	onLaptop bool
}

// blockDirs returns the folders of blocks in a home.
func (h *home) blockDirs() map[*disk]block.Dir {
	dirs := map[*disk]block.Dir{h.usb: block.Dir(filepath.Join(h.usb.root, "blocks"))}
	if h.laptop != nil && h.laptop.blockDisk != nil {
		dirs[h.laptop.blockDisk] = block.Dir(filepath.Join(h.laptop.blockDisk.root, "porch-blocks"))
	}
	return dirs
}

// takeCensus reads and verifies every block, in no virtual time.
func (s *schedule) takeCensus() census {
	c := census{}
	for _, h := range s.living() {
		for d, dir := range h.blockDirs() {
			for id, err := range dir.All() {
				if err != nil {
					break // the disk is empty, or is being rewritten from an image
				}
				content, err := d.readWhole(dir.Path(id))
				if err != nil {
					continue
				}
				if header, intact := s.verifier.verify(id, content); intact {
					found := foundBlock{Shelf: id.Shelf, k: header.Layout.K, n: header.Layout.N, home: h, onLaptop: d != h.usb}
					c[id.Archive] = append(c[id.Archive], found)
				}
			}
		}
	}
	return c
}

// verifier remembers the contents that were intact, since signatures are slow to check.
type verifier struct{ intact sync.Map }

var contentSeed = maphash.MakeSeed()

func (v *verifier) verify(id block.ID, content []byte) (header block.Header, intact bool) {
	key := struct {
		id   block.ID
		hash uint64
	}{id, maphash.Bytes(contentSeed, content)}
	if known, ok := v.intact.Load(key); ok {
		return known.(block.Header), true
	}
	header, err := block.Verify(bytes.NewReader(content), id)
	if err == nil {
		v.intact.Store(key, header)
	}
	return header, err == nil
}

// only returns the blocks that keep picks.
func (c census) only(keep func(foundBlock) bool) census {
	kept := census{}
	for id, blocks := range c {
		kept[id] = slices.DeleteFunc(slices.Clone(blocks), func(b foundBlock) bool { return !keep(b) })
	}
	return kept
}

// spare returns how many homes an archive can lose, which is negative if it cannot be
// rebuilt, and whether some group has all its n blocks in n different homes. A block counts
// wherever it is: at its holder, a former holder or a spare home.
func (c census) spare(id block.ArchiveID) (spare int, complete bool) {
	groups := map[block.GroupID][]foundBlock{}
	for _, b := range c[id] {
		groups[b.Group] = append(groups[b.Group], b)
	}
	spare = -1
	for _, blocks := range groups {
		count := inDifferentHomes(blocks)
		spare = max(spare, count-blocks[0].k)
		// A spare home that is then given another slot has two blocks. Both serve to rebuild.
		if countSlots(blocks) >= blocks[0].k {
			spare = max(spare, 0)
		}
		complete = complete || count == blocks[0].n
	}
	return spare, complete
}

func countSlots(blocks []foundBlock) int {
	var slots block.Slots
	for _, b := range blocks {
		slots = slots.With(b.Slot, true)
	}
	return slots.Count()
}

// inDifferentHomes returns the most blocks that can be chosen with no two of one slot,
// and no two in one home.
func inDifferentHomes(blocks []foundBlock) int {
	if len(blocks) == 0 {
		return 0
	}
	first, rest := blocks[0], blocks[1:]
	compatible := slices.DeleteFunc(slices.Clone(rest), func(b foundBlock) bool { return b.Slot == first.Slot || b.home == first.home })
	withFirst := 1 + inDifferentHomes(compatible)
	if len(compatible) == len(rest) {
		return withFirst
	}
	return max(withFirst, inDifferentHomes(rest))
}

// describe lists where an archive's blocks are.
func (c census) describe(id block.ArchiveID) string {
	var places []string
	for _, b := range c[id] {
		place := fmt.Sprintf("%v of %d/%d at %s", b.Shelf, b.k, b.n, b.home.name)
		if b.onLaptop {
			place += "'s laptop"
		}
		places = append(places, place)
	}
	return fmt.Sprintf("%s has the blocks %q", id, places)
}

// minParity returns the least n - k of any block's code.
func (c census) minParity() int {
	least := 64
	for _, blocks := range c {
		for _, b := range blocks {
			least = min(least, b.n-b.k)
		}
	}
	return least
}

// safeArchives returns the archives that the gateway calls safe. It fails if any other is
// listed, except those that the gateway has lost for good.
func (l *laptop) safeArchives(ctx context.Context) (names []archive.Name, err error) {
	listing, err := l.list(ctx)
	if err != nil {
		return nil, err
	}
	if listing.Partial {
		return nil, fmt.Errorf("%s has a partial catalogue", l.name)
	}
	for _, a := range listing.Archives {
		switch {
		case a.Stage >= archive.Safe:
			names = append(names, a.Name)
		case a.Stage != archive.Unreachable:
			return nil, fmt.Errorf("%s has %s at stage %s, as %s", l.name, a.Name, a.Stage, l.idOf(a.Name))
		}
	}
	return names, nil
}

func (l *laptop) idOf(name archive.Name) block.ArchiveID {
	return block.IDOf(l.secret.SealKey(), "laptop", name)
}

// checkFullRedundancy fails unless every archive has all its n blocks, in n different homes.
func (s *schedule) checkFullRedundancy(ctx context.Context) error {
	ids := map[block.ArchiveID]string{}
	for _, l := range s.recoverable {
		names, err := l.safeArchives(ctx)
		if err != nil {
			return err
		}
		for _, name := range names {
			ids[l.idOf(name)] = l.name + "'s " + name.String()
		}
	}
	c := s.takeCensus()
	for id, name := range ids {
		if _, complete := c.spare(id); !complete {
			return fmt.Errorf("%s is called safe, but %s", name, c.describe(id))
		}
	}
	return nil
}
