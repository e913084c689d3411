//go:build linux

package main

import (
	"context"
	"fmt"
	"os"
	"path/filepath"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/block"
)

// census is what is really on the disks, whatever the gateways believe.
type census map[block.ArchiveID]map[block.GroupID]*placement

type placement struct {
	k, n  int
	slots block.Slots
}

// blockDirs returns the folders of blocks in a home.
func (h *home) blockDirs() map[*disk]block.Dir {
	dirs := map[*disk]block.Dir{h.usb: block.Dir(filepath.Join(h.usb.root, "blocks"))}
	if h.laptop != nil && h.laptop.blockDisk != nil {
		dirs[h.laptop.blockDisk] = block.Dir(filepath.Join(h.laptop.blockDisk.root, "porch-blocks"))
	}
	return dirs
}

// takeCensus verifies every block. A home counts once for an archive's group,
// however many of its blocks it has.
func (s *schedule) takeCensus() census {
	c := census{}
	for _, h := range s.living() {
		seen := map[block.ID]bool{}
		for _, dir := range h.blockDirs() {
			for id, err := range dir.All() {
				if err != nil {
					break // the disk is being rewritten from an image
				}
				f, err := os.Open(dir.Path(id))
				if err != nil {
					continue
				}
				header, err := block.Verify(f, id)
				must(f.Close())
				key := block.ID{Shelf: block.Shelf{Group: id.Shelf.Group}, Archive: id.Archive}
				if err == nil && !seen[key] {
					seen[key] = c.add(header)
				}
			}
		}
	}
	return c
}

func (c census) add(h block.Header) (isNew bool) {
	if c[h.Archive] == nil {
		c[h.Archive] = map[block.GroupID]*placement{}
	}
	p := c[h.Archive][h.Group]
	if p == nil {
		p = &placement{k: h.Layout.K, n: h.Layout.N}
		c[h.Archive][h.Group] = p
	}
	isNew = !p.slots.Has(h.Slot)
	p.slots = p.slots.With(h.Slot, true)
	return isNew
}

// minParity returns the least n - k of any block's code.
func (c census) minParity() int {
	least := 64
	for _, groups := range c {
		for _, p := range groups {
			least = min(least, p.n-p.k)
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
		complete := false
		found := ""
		for group, p := range c[id] {
			complete = complete || p.slots.Count() == p.n
			found += fmt.Sprintf(" group %v has slots %b of %d", group, p.slots, p.n)
		}
		if !complete {
			return fmt.Errorf("%s, or %s, is called safe, but:%s", name, id, found)
		}
	}
	return nil
}
