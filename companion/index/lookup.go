package index

import (
	"github.com/porch-backup/porch/companion/pack"
	"github.com/porch-backup/porch/internal/archive"
)

// Copy is one way in which a blob is stored: whole in a frame, or as a patch.
type Copy struct {
	pack.Blob
	Number uint32 // below Index.Len; rises with the position in a pack
	Pack   uint32
	Health Health // for a patch, the worst among its own pack and its sources
	Frame  pack.Span
	Offset uint32      // within the opened frame
	Patch  *pack.Patch // nil for a whole copy
}

// At returns the copy with a given number.
func (x *Index) At(number uint32) Copy {
	x.mu.RLock()
	defer x.mu.RUnlock()
	return x.copyLocked(number, x.blobs.at(number))
}

func (x *Index) copyLocked(number uint32, e entry) Copy {
	c := Copy{Blob: pack.Blob{ID: e.id, Size: e.size}, Number: number, Offset: e.offset}
	if e.location&patchBit == 0 {
		f := x.frames[e.location]
		c.Pack = f.pack
		c.Frame = f.Span
		c.Health = x.packs[f.pack].Health()
		if x.damaged[number] {
			c.Health = Lost
		}
		return c
	}
	p := x.patches[e.location&^patchBit]
	c.Pack = p.pack
	c.Patch = new(pack.Scan(p.encoded).Patch())
	c.Health = x.packs[p.pack].Health()
	for _, source := range c.Patch.Sources {
		c.Health = min(c.Health, x.bestLocked(source, true).Health)
	}
	return c
}

// Best returns the copy of b that is best read. Its Health is Lost if none can
// be read.
func (x *Index) Best(b pack.Blob) Copy {
	x.mu.RLock()
	defer x.mu.RUnlock()
	return x.bestLocked(b, false)
}

// Whole is Best among the copies that are not patches.
func (x *Index) Whole(b pack.Blob) Copy {
	x.mu.RLock()
	defer x.mu.RUnlock()
	return x.bestLocked(b, true)
}

func (x *Index) bestLocked(b pack.Blob, whole bool) (best Copy) {
	for n, e := range x.blobs.find(b) {
		if whole && e.location&patchBit != 0 {
			continue
		}
		if c := x.copyLocked(n, e); best.Size == 0 || x.betterLocked(c, best) {
			best = c
		}
	}
	return best
}

// betterLocked prefers the healthier copy, then a whole one, then the one that
// has come further, so that prune never trades a safe copy for a buffered one.
func (x *Index) betterLocked(a, b Copy) bool {
	if a.Health != b.Health {
		return a.Health > b.Health
	}
	if (a.Patch == nil) != (b.Patch == nil) {
		return a.Patch == nil
	}
	return x.packs[a.Pack].Stage > x.packs[b.Pack].Stage
}

// Copies returns every copy of b, readable or not.
func (x *Index) Copies(b pack.Blob) (copies []Copy) {
	x.mu.RLock()
	defer x.mu.RUnlock()
	for n, e := range x.blobs.find(b) {
		copies = append(copies, x.copyLocked(n, e))
	}
	return copies
}

// Health returns the worst health among the best copies of blobs. Holes need
// no copy.
func (x *Index) Health(blobs []pack.Blob) Health {
	x.mu.RLock()
	defer x.mu.RUnlock()
	health := Sound
	for _, b := range blobs {
		if !b.IsHole() {
			health = min(health, x.bestLocked(b, false).Health)
		}
	}
	return health
}

// MarkDamaged makes a whole copy count as lost, for as long as x is in memory.
func (x *Index) MarkDamaged(number uint32) {
	x.mu.Lock()
	defer x.mu.Unlock()
	if x.damaged == nil {
		x.damaged = map[uint32]bool{}
	}
	x.damaged[number] = true
}

// Stage returns the lowest stage among blobs, each by its safest copy.
func (x *Index) Stage(blobs []pack.Blob) archive.Stage {
	x.mu.RLock()
	defer x.mu.RUnlock()
	return x.stageLocked(blobs, false)
}

func (x *Index) stageLocked(blobs []pack.Blob, whole bool) archive.Stage {
	lowest := archive.Offloaded
	for _, b := range blobs {
		if b.IsHole() {
			continue
		}
		safest := archive.Unreachable
		for n, e := range x.blobs.find(b) {
			if whole && e.location&patchBit != 0 {
				continue
			}
			c := x.copyLocked(n, e)
			if c.Health == Lost {
				continue
			}
			stage := x.packs[c.Pack].Stage
			if c.Patch != nil {
				stage = min(stage, x.stageLocked(c.Patch.Sources, true))
			}
			safest = max(safest, stage)
		}
		lowest = min(lowest, safest)
	}
	return lowest
}
