package disperse

import (
	"context"
	"errors"

	"github.com/porch-backup/porch/agent/roster"
	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/scheduler"
	"github.com/porch-backup/porch/wan/circle"
	"github.com/porch-backup/porch/wan/peer"
)

// choose picks the archive whose block the holder gets next, and counts that
// block as under way.
func (c *courier) choose(group circle.Group) (best buffer.Pending, class scheduler.Class, found bool) {
	usage := c.Buffer.Usage()
	room := !usage.IntakeWaits && c.Buffer.Admits(buffer.Outgoing, usage.Size/8)
	var first scheduler.Candidate
	c.mu.Lock()
	defer c.mu.Unlock()
	for pending := range c.Buffer.EachPending {
		if pending.Group != group.ID {
			pending.Placed = 0
		}
		candidate := scheduler.Candidate{
			Number: pending.Number, Turn: c.turns[pending.Vault], Moving: pending.Stage >= archive.Safe,
			Short: pending.Stage < archive.Offsite && pending.Placed.Count()+c.sending[pending.ID] < group.K,
		}
		if !pending.Placed.Has(c.shelf.Slot) && (!found || candidate.Before(first, room)) {
			best, first, found = pending, candidate, true
		}
	}
	if found {
		c.sending[best.ID]++
		c.turn++
		c.turns[best.Vault] = c.turn
	}
	return best, first.Class(room), found
}

// send sends one block, if the holder lacks one.
func (c *courier) send(ctx context.Context) (bool, error) {
	group, ok := c.Roster.View().Current()
	if !ok || group.ID != c.shelf.Group || !c.Certainty().Ready {
		return false, nil
	}
	pending, class, found := c.choose(group)
	if !found {
		return false, nil
	}
	defer func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.sending[pending.ID]--; c.sending[pending.ID] == 0 {
			delete(c.sending, pending.ID)
		}
	}()
	a, _, err := c.Buffer.Archive(pending.ID)
	if err != nil {
		return false, err
	}
	content, err := c.Buffer.OpenArchive(a)
	if errors.Is(err, buffer.ErrNotLocal) && !a.Local() {
		return true, nil // deleted just now
	} else if err != nil {
		return false, err
	}
	defer content.Close()
	err = c.deliver(ctx, group, a, content, class)
	if errors.Is(err, archive.ErrWrongContent) || errors.Is(err, wire.Invalid) || block.IsLoss(err) {
		// If the block was bad, the likeliest cause is this gateway's own disk.
		err = errors.Join(err, c.Buffer.CheckArchive(a.ID))
	}
	if err != nil {
		return false, err
	}
	return true, c.Buffer.UpdateArchives(func(a *buffer.Archive) {
		if p := a.In(group.ID); p != nil {
			c.set(a, peer.Item{Held: true, Settled: p.Settled.Has(c.shelf.Slot)})
		}
	}, a.ID)
}

func (c *courier) deliver(ctx context.Context, group circle.Group, a buffer.Archive, content *buffer.File, class scheduler.Class) error {
	source := block.NewSource(c.Home.Claim().SealKey, a.ID, a.Label)
	descriptor, err := c.describe(group, a, source, content)
	if err != nil {
		return err
	}
	header := block.Header{Slot: c.shelf.Slot, Descriptor: descriptor}
	progress, err := roster.Call(ctx, c.Roster, c.holder, peer.CallOffer, peer.Offer{Header: header.Bytes()})
	if err != nil || progress.Held {
		return err
	}
	select {
	case c.tokens <- struct{}{}:
		defer func() { <-c.tokens }()
	case <-ctx.Done():
		return ctx.Err()
	}
	ctx, watchdog := peer.Watch(ctx)
	defer watchdog.Stop()
	holder, _ := c.Roster.View().Member(c.holder)
	offset := min(max(0, progress.Have), header.Layout.BlockSize)
	if offset > 0 {
		c.log.Info().Int64("offset", offset).Int64("size", header.Layout.BlockSize).Msg("resuming a block")
	}
	body := header.Layout.Block(source.Padded(content), int(header.Slot), offset)
	body = c.Line.Sending(ctx, scheduler.Flow{Class: class, Peer: holder.Gateway}, body)
	return peer.Put(ctx, c.Roster.Dial(c.holder), header, offset, watchdog.Own(body))
}

// describe returns an archive's descriptor for a group, and makes that group
// the one that the archive is headed for.
func (d *Disperser) describe(group circle.Group, a buffer.Archive, source block.Source, content *buffer.File) (block.Descriptor, error) {
	descriptor, found, err := d.Buffer.Descriptor(a.ID, group.ID)
	if err == nil && !found {
		descriptor, err = d.code(group, a, source, content)
	}
	if target := a.Target(); err != nil || target != nil && target.Group == group.ID {
		return descriptor, err
	}
	return descriptor, d.Buffer.UpdateArchives(func(a *buffer.Archive) {
		if a.In(group.ID) == nil {
			a.Placements = append(a.Placements, d.NewPlacement(group))
		}
		retireAllBut(a, group.ID)
	}, a.ID)
}

// NewPlacement returns an archive's record of a group that has none of it yet.
func (d *Disperser) NewPlacement(group circle.Group) buffer.Placement {
	return buffer.Placement{Group: group.ID, K: group.K, N: group.N(), Depot: buffer.Stock{Owed: d.Roster.View().Charter().Depot == circle.All}}
}

func retireAllBut(a *buffer.Archive, group block.GroupID) {
	for i := range a.Placements {
		a.Placements[i].Retiring = a.Placements[i].Group != group
	}
}

func (d *Disperser) code(group circle.Group, a buffer.Archive, source block.Source, content *buffer.File) (block.Descriptor, error) {
	d.coding.Lock()
	defer d.coding.Unlock()
	descriptor, found, err := d.Buffer.Descriptor(a.ID, group.ID)
	if err != nil || found {
		return descriptor, err // another courier was first
	}
	if descriptor, err = source.Describe(content.Checked(), d.Home.Claim().Warrant, group.ID, group.K, group.N()); err != nil {
		return descriptor, err
	}
	descriptor.Sign(d.Gateway)
	return descriptor, d.Buffer.SaveDescriptor(descriptor)
}
