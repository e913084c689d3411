package holder

import (
	"context"

	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/peer"
)

var errTooMany = wire.TooLarge.Errorf("one call may name %d blocks", peer.PageSize)

func (h *Holder) mayName(caller model.HomeID, blocks peer.Blocks) error {
	if len(blocks.Archives) > peer.PageSize {
		return errTooMany
	}
	return h.mayRead(caller, blocks.Shelf)
}

// mark is the only way in which an owner can delete, and it goes through the
// trash. Marking a block again does not restart its time.
func (h *Holder) mark(_ context.Context, caller model.HomeID, m peer.Mark) (absent []block.ArchiveID, err error) {
	if caller != m.Blocks.Shelf.Group.Owner() {
		return nil, wire.Forbidden.Errorf("only a group's owner may delete its blocks")
	}
	if err := h.mayName(caller, m.Blocks); err != nil {
		return nil, err
	}
	if err := h.mayKeep(caller); err != nil && !m.Trash {
		return nil, err
	}
	if h.Devices.Summary().Unsure {
		return nil, errAsleep
	}
	if m.Trash {
		return h.Buffer.TrashBlocks(m.Blocks.IDs()...)
	}
	return h.Buffer.UntrashBlocks(h.ifAbsent(m.Blocks.Shelf), m.Blocks.IDs()...)
}

// ifAbsent says whether an owner's word is enough to have a shelf's blocks rebuilt.
func (h *Holder) ifAbsent(shelf block.Shelf) buffer.IfAbsent {
	switch {
	case !h.Roster.View().Holds(shelf):
		return buffer.ForgetAbsent
	case h.Buffer.Shelf(shelf).Missing >= maxMissing:
		return buffer.RepairKnown
	}
	return buffer.RepairAbsent
}

func (h *Holder) news(_ context.Context, caller model.HomeID, f peer.Follow) (peer.News, error) {
	if err := h.mayRead(caller, f.Shelf); err != nil {
		return peer.News{}, err
	}
	news := peer.News{Next: f.After, Unsure: h.Devices.Summary().Unsure, Delayed: h.isDelayed(f.Shelf)}
	if f.After.Epoch != h.Buffer.Epoch() {
		news.Next = peer.Cursor{Epoch: h.Buffer.Epoch()}
	}
	page, err := h.Buffer.News(f.Shelf, news.Next.Seq, peer.PageSize)
	for _, k := range page {
		item := peer.Item{Archive: k.ID.Archive, Held: k.Held(), Settled: k.Settled(), Trashed: k.Life == buffer.Trashed}
		if caller == f.Shelf.Group.Owner() {
			item.Label = k.Label
		}
		news.Items = append(news.Items, item)
		news.Next.Seq = k.Seq
	}
	return news, err
}

// count is one step of a rescue's walk.
func (h *Holder) count(_ context.Context, caller model.HomeID, blocks peer.Blocks) (held []bool, err error) {
	if err := h.mayName(caller, blocks); err != nil {
		return nil, err
	}
	for _, id := range blocks.IDs() {
		k, err := h.Buffer.Block(id)
		if err != nil {
			return nil, err
		}
		held = append(held, k.Held())
	}
	return held, nil
}

// rescue hears that archives are close to k blocks.
func (h *Holder) rescue(_ context.Context, caller model.HomeID, blocks peer.Blocks) (wire.None, error) {
	if err := h.mayName(caller, blocks); err != nil {
		return wire.None{}, err
	}
	// Each holder also finds out for itself, so requests beyond the budget can be ignored.
	pins := h.budgetOf(caller).pins
	return wire.None{}, h.Buffer.RescueBlocks(pins.Allow, blocks.IDs()...)
}
