package coordinator

import (
	"slices"

	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
)

// These turn records and reports into package model's terms, and back.

func (s *state) describeHomesLocked(homes []*home) []model.Home {
	described := make([]model.Home, len(homes))
	for i, h := range homes {
		m := h.member()
		d := model.Home{
			ID: m.ID, Location: m.Location, Tier: h.history.Tier, Standing: m.Standing,
			Availability: h.history.Meter.Availability(), Free: h.history.Free,
		}
		if h.report != nil {
			d.Asks = model.Code{K: h.report.K, N: h.report.N}
		}
		if !h.serving() {
			d.Away = max(h.history.Away, 1)
		}
		if h.report == nil {
			d.Free = max(d.Free, 1) // after the loss of the store, silence must not read as "full"
		}
		if m.Revoked {
			d.Away = max(d.Away, s.goneAfter())
		}
		described[i] = d
	}
	return described
}

func (s *state) describeGroupLocked(owner *home, record circle.Group) model.Group {
	g := model.Group{
		ID: record.ID.Serial(), Owner: record.ID.Owner(), Current: record.Current, Moving: record.Moving, Barred: record.Barred,
		Code: model.Code{K: record.K, N: record.N()}, Asked: model.Code{K: record.AskedK, N: record.AskedN},
	}
	if owner.serving() {
		for _, barred := range owner.report.Stock.Barred {
			if len(g.Barred) < maxBarred && record.Includes(barred) && !slices.Contains(g.Barred, barred) {
				g.Barred = append(slices.Clip(g.Barred), barred)
			}
		}
	}
	var sizes []int64
	for i, stored := range record.Slots {
		shelf := block.Shelf{Group: record.ID, Slot: uint8(i)}
		holder, bytes := s.holdingLocked(stored.Holder, shelf)
		slot := model.Slot{Holder: holder}
		for _, id := range stored.Former {
			former, _ := s.holdingLocked(id, shelf)
			slot.Former = append(slot.Former, former)
		}
		g.Slots = append(g.Slots, slot)
		sizes = append(sizes, bytes)
	}
	// The k-th largest, which no single liar can inflate unless k is 1.
	slices.Sort(sizes)
	g.SlotBytes = sizes[len(sizes)-record.K]
	return g
}

func (s *state) holdingLocked(id model.HomeID, shelf block.Shelf) (holding model.Holding, bytes int64) {
	holding.Home = id
	if h := s.homes[id]; h != nil && h.report != nil && h.report.Stock != nil {
		holding.Reported = true
		if i := slices.IndexFunc(h.shelves(), func(r circle.ShelfReport) bool { return r.Shelf == shelf }); i >= 0 {
			report := h.shelves()[i]
			holding.Blocks = report.Blocks
			holding.Full = report.Full
			bytes = report.Bytes
		}
	}
	return holding, bytes
}

func recordOf(g model.Group, old *circle.Group) circle.Group {
	record := circle.Group{
		ID: block.GroupOf(g.Owner, g.ID), K: g.Code.K, Current: g.Current, Moving: g.Moving,
		AskedK: g.Asked.K, AskedN: g.Asked.N, Barred: g.Barred,
	}
	if old != nil {
		record.Merges = old.Merges
	}
	for i, s := range g.Slots {
		slot := circle.Slot{Holder: s.Holder.Home}
		if old != nil && i < old.N() {
			slot.Reassigned = old.Slots[i].Reassigned || old.Slots[i].Holder != slot.Holder
		}
		for _, former := range s.Former {
			slot.Former = append(slot.Former, former.Home)
		}
		record.Slots = append(record.Slots, slot)
	}
	return record
}
