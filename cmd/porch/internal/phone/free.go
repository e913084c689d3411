package phone

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/phonebox"
	"github.com/porch-backup/porch/internal/wake"
)

// FreeOptions say which files to give up. Without any, only what broken uploads have left goes.
type FreeOptions struct {
	// Paths are given up with all their versions, unless Deleted narrows that.
	Paths Selection
	// Deleted gives up what the phone has deleted or replaced.
	Deleted bool
	// All gives up every file and, if the phone is revoked, the box itself.
	All bool
	// Lost gives up the archives that cannot be read, and what is left of their files.
	Lost bool
}

func (o FreeOptions) frees(v *Version) bool {
	switch {
	case o.All, o.Lost && v.Condition == Lost:
		return true
	case o.Deleted:
		return !v.Current && o.Paths.Has(v.Path)
	}
	return len(o.Paths) > 0 && o.Paths.Has(v.Path)
}

// Freed is what a FreePlan comes to. The JSON names are an interface.
type Freed struct {
	// Files counts the versions that are given up, and OnPhone those that the phone still sees.
	Files   int `json:"files"`
	OnPhone int `json:"files_still_listed"`
	// Bytes is the space that is won once the trash is empty.
	Bytes int64 `json:"freed_bytes"`
	// RewrittenBytes belong to other files in the same packs, and are sent offsite again.
	RewrittenBytes int64 `json:"rewritten_bytes"`
	// Removed is set if the box itself goes.
	Removed bool `json:"phone_removed"`
}

// FreePlan is the steps that free space.
type FreePlan struct {
	Freed
	// drop has the archives that hold nothing to keep.
	drop     []archive.Name
	rewrites []rewrite
}

// rewrite replaces the archives of a pack by one that has only some parts.
type rewrite struct {
	id   phonebox.PackID
	size int64
	keep []phonebox.Range
	old  []archive.Info
}

// PlanFree decides what to do. It changes nothing.
func (b *Box) PlanFree(options FreeOptions) (FreePlan, error) {
	if _, err := b.Select(options.Paths); err != nil {
		return FreePlan{}, err
	}
	switch {
	case b.Partial:
		return FreePlan{}, errors.New("nothing is freed while homes that do not answer may hold more of this phone's files; the gateway's status page names them")
	case b.uploading:
		return FreePlan{}, errors.New("the phone is in the middle of sending a file; try again when it has finished")
	case b.LostLogs > 0 && !options.Lost && !options.All:
		return FreePlan{}, errors.New("a part of the list of this phone's files cannot be read, so it is not known which space is in use; " +
			"wait for the homes that hold it, or give that part up for good (--lost)")
	}
	plan := planFree(b.Catalog, b.settled, options)
	plan.Removed = options.All && b.revoked
	for _, a := range b.archives {
		givenUp := plan.Removed || (options.Lost && a.Stage == archive.Unreachable)
		if givenUp && !slices.Contains(plan.drop, a.Name) {
			plan.drop = append(plan.drop, a.Name)
			plan.Bytes += a.Size
		}
	}
	return plan, nil
}

// packUse is what the files need of one pack.
type packUse struct {
	keep []phonebox.Range
	// hasFreed is set if it has a part of a file that is given up.
	hasFreed bool
}

// planFree touches only the settled archives, whose files the catalog is sure to know.
func planFree(c *Catalog, settled []archive.Info, options FreeOptions) (plan FreePlan) {
	unclaimed := map[archive.Name]archive.Info{}
	for _, a := range settled {
		if _, stillListed := c.archives[a.Name]; stillListed && a.Name.Kind == archive.Data {
			unclaimed[a.Name] = a
		}
	}
	// The newest log may be missing without leaving a gap. What looks unused may then be its files.
	unusedIsSure := options.Lost || options.All || len(c.unrecorded(settled)) == 0
	uses := map[phonebox.PackID]packUse{}
	for _, v := range c.Versions {
		if v.Condition == Gone || v.Size == 0 {
			continue
		}
		freed := options.frees(v)
		if freed {
			plan.Files++
		}
		if freed && v.Current {
			plan.OnPhone++
		}
		for id, part := range v.Parts {
			use := uses[id]
			if freed {
				use.hasFreed = true
			} else {
				use.keep = append(use.keep, part)
			}
			uses[id] = use
		}
	}
	for _, id := range slices.Sorted(maps.Keys(uses)) {
		use := uses[id]
		if len(use.keep) == 0 {
			continue
		}
		r := rewrite{id: id}
		for _, p := range c.packs[id] {
			if a, isSettled := unclaimed[p.Name()]; isSettled {
				delete(unclaimed, a.Name)
				r.old = append(r.old, a)
				r.size = max(r.size, p.Size)
			}
		}
		if !use.hasFreed && !unusedIsSure {
			continue
		}
		if won, kept, worthwhile := r.plan(c, use); worthwhile {
			plan.rewrites = append(plan.rewrites, r)
			plan.Bytes += won
			plan.RewrittenBytes += kept
		}
	}
	withFreed := map[archive.Name]bool{}
	for id, use := range uses {
		for _, p := range c.packs[id] {
			withFreed[p.Name()] = use.hasFreed
		}
	}
	for _, a := range unclaimed {
		if unusedIsSure || withFreed[a.Name] {
			plan.drop = append(plan.drop, a.Name)
			plan.Bytes += a.Size
		}
	}
	return plan
}

// plan fills in the parts to keep, and says whether to rewrite the pack.
func (r *rewrite) plan(c *Catalog, use packUse) (won, kept int64, worthwhile bool) {
	for _, part := range use.keep {
		if _, readable := c.sourceOf(r.id, part); !readable {
			return 0, 0, false // its holders may come back
		}
		part.End = min(part.End, r.size)
		r.keep = append(r.keep, part)
		kept += part.End - part.Start
	}
	slices.SortFunc(r.keep, func(a, b phonebox.Range) int { return cmp.Compare(a.Start, b.Start) })
	won = -kept
	for _, a := range r.old {
		won += a.Size
	}
	muchUnused := won*3 >= kept
	needed := use.hasFreed || muchUnused
	return won, kept, needed && len(r.old) > 0
}

// Free carries a plan out. Archives go to the gateway's trash, and a pack with files to keep only
// once its replacement is as safe as it was. After an interruption, a new plan does the rest.
func (b *Box) Free(ctx context.Context, plan FreePlan) error {
	// Packs before logs, so that what an interruption leaves can still be opened.
	slices.SortFunc(plan.drop, func(a, b archive.Name) int { return cmp.Compare(b.Kind, a.Kind) })
	if err := b.gateway.Delete(ctx, plan.drop...); err != nil {
		return err
	}
	if len(plan.rewrites) == 0 {
		return nil
	}
	var replaced []archive.Name
	needed := map[archive.Name]archive.Stage{} // for each replacement
	for _, r := range plan.rewrites {
		name, err := b.rewrite(ctx, r)
		if err != nil {
			return err
		}
		for _, old := range r.old {
			needed[name] = max(needed[name], min(old.Stage, archive.Safe))
			if old.Name != name {
				replaced = append(replaced, old.Name)
			}
		}
	}
	if _, err := call(ctx, b.home, phonebox.CallFlush, b.vault); err != nil {
		return err
	}
	if err := b.awaitStages(ctx, needed); err != nil {
		return err
	}
	return b.gateway.Delete(ctx, replaced...)
}

// rewrite stores and records a pack's replacement. It copies encrypted bytes, from archives that it has verified.
func (b *Box) rewrite(ctx context.Context, r rewrite) (archive.Name, error) {
	pack := phonebox.Pack{ID: r.id, Size: r.size}
	downloaded := map[archive.Name][]byte{}
	var content []byte
	var at int64
	for _, part := range r.keep {
		s, _ := b.sourceOf(r.id, part)
		if downloaded[s.archive.Name] == nil {
			whole, err := b.downloadArchive(ctx, s.archive)
			if err != nil {
				return archive.Name{}, err
			}
			downloaded[s.archive.Name] = whole
		}
		if part.Start < at || s.End > s.archive.Size {
			return archive.Name{}, errors.New("the list of this phone's files does not fit its archives, so no more is freed")
		}
		if part.Start > at {
			pack.Holes = append(pack.Holes, phonebox.Range{Start: at, End: part.Start})
		}
		content = append(content, downloaded[s.archive.Name][s.Start:s.End]...)
		at = part.End
	}
	if at < r.size {
		pack.Holes = append(pack.Holes, phonebox.Range{Start: at, End: r.size})
	}
	name := archive.NameOf(archive.Data, content)
	pack.Hash = name.Hash
	if status, err := b.gateway.Status(ctx); err != nil {
		return name, err
	} else if status.RoomIsFixed && status.RoomBytes < int64(len(content)) {
		return name, errors.New("the gateway has no room for the files that share a pack with those to be freed; " +
			"empty its trash (in LuCI, or with `porchd empty-trash`), and try again")
	}
	if err := b.gateway.Put(ctx, name, bytes.NewReader(content), int64(len(content))); err != nil {
		return name, err
	}
	_, err := call(ctx, b.home, phonebox.CallAddPacks, phonebox.AddPacks{Vault: b.vault, Packs: []phonebox.Pack{pack}})
	return name, err
}

func (b *Box) downloadArchive(ctx context.Context, a archive.Info) ([]byte, error) {
	for range 2 {
		content := bytes.NewBuffer(make([]byte, 0, a.Size))
		if err := b.gateway.Get(ctx, a.Name, 0, -1, content); err != nil {
			return nil, err
		}
		if archive.NameOf(a.Name.Kind, content.Bytes()) == a.Name {
			return content.Bytes(), nil
		}
		if err := b.gateway.Recheck(ctx, a.Name); err != nil {
			return nil, err
		}
	}
	return nil, fmt.Errorf("archive %s arrives damaged, so no more is freed", a.Name)
}

// awaitStages waits until each archive has reached its stage, and the logs that record them the highest of those.
func (b *Box) awaitStages(ctx context.Context, needed map[archive.Name]archive.Stage) error {
	highest := slices.Max(slices.Collect(maps.Values(needed)))
	if b.gateway.OnWait != nil {
		defer b.gateway.OnWait("")
	}
	for first, backoff := true, (wake.Backoff{Most: 5 * time.Second}); ; first = false {
		listing, err := b.gateway.List(ctx)
		if err != nil {
			return err
		}
		listed, reached := 0, 0
		for _, a := range listing.Archives {
			if _, known := b.archives[a.Name]; first && !known && phonebox.IsLog(a.Name.Kind) {
				needed[a.Name] = highest
			}
			stage, matters := needed[a.Name]
			if matters && a.Stage != archive.Unreachable {
				listed++
			}
			if matters && a.Stage >= stage {
				reached++
			}
		}
		if listed < len(needed) {
			return errors.New("the gateway has lost a rewritten pack, so the old ones are kept; try again")
		}
		if reached == len(needed) {
			return nil
		}
		if b.gateway.OnWait != nil {
			b.gateway.OnWait("the files that shared a pack with the freed ones are on their way to the other homes again")
		}
		if !wake.Wait(ctx, backoff.Next()) {
			return context.Cause(ctx)
		}
	}
}
