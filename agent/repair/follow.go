package repair

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"

	"github.com/porch-backup/porch/agent/roster"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/kv"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
	"github.com/porch-backup/porch/wan/peer"
)

// cursorTable has, for each shelf of this home, how far it has read the news of
// each other home's shelf in that group.
const cursorTable kv.Table[peer.Cursor] = 'F'

// maxPages bounds what one look takes from one home, so that a home that makes
// up news without end cannot keep the others from being heard.
const maxPages = 64

// maxUnconfirmed limits the records that one lying holder can make this home keep. Once
// the missing blocks that only it has reported outnumber those of every other slot by so
// many, its news waits until others confirm some, or the owner denies them. The limit is
// relative because honest holders list in different orders, so a fixed one could stop them all.
const maxUnconfirmed = 16384

func (r *Repairer) tooManyUnconfirmed(group circle.Group, mine block.Shelf, slot uint8) bool {
	others := 0
	for other := range block.FirstSlots(group.N()).With(slot, false).All() {
		others = max(others, r.Buffer.Hearsay(mine, other))
	}
	return r.Buffer.Hearsay(mine, slot) >= others+maxUnconfirmed
}

func cursorKey(mine block.Shelf, slot uint8, home model.HomeID) []byte {
	return binary.BigEndian.AppendUint32(append(mine.Append(nil), slot), uint32(home))
}

// forgetCursors makes a home that gets a slot back read all the news again, since
// it may have let its blocks go in between.
func (r *Repairer) forgetCursors(view *roster.View) error {
	var stale [][]byte
	err := r.Buffer.Index().View(func(txn kv.Txn) error {
		return cursorTable.Scan(txn, nil, nil, func(key []byte, _ peer.Cursor) error {
			if !view.Holds(block.Shelf{Group: block.GroupID(binary.BigEndian.Uint64(key)), Slot: key[8]}) {
				stale = append(stale, bytes.Clone(key))
			}
			return nil
		})
	})
	for _, key := range stale {
		err = errors.Join(err, r.Buffer.Index().Update(func(txn kv.Txn) error { return cursorTable.Delete(txn, key) }))
	}
	return err
}

func (r *Repairer) followAll(ctx context.Context, view *roster.View) error {
	for _, mine := range view.Shelves() {
		group, _ := view.Group(mine.Group)
		for slot, s := range group.Slots {
			for _, home := range append([]model.HomeID{s.Holder}, s.Former...) {
				if home == 0 || home == view.Me || !r.Roster.Online(home) {
					continue
				}
				if err := r.follow(ctx, group, mine, uint8(slot), home); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

// follow notes which archives another home has a block of. It returns only this
// gateway's own failures.
func (r *Repairer) follow(ctx context.Context, group circle.Group, mine block.Shelf, slot uint8, home model.HomeID) error {
	key := cursorKey(mine, slot, home)
	cursor, _, err := cursorTable.Load(r.Buffer.Index(), key)
	for page := 0; err == nil && page < maxPages && !r.tooManyUnconfirmed(group, mine, slot); page++ {
		follow := peer.Follow{Shelf: block.Shelf{Group: group.ID, Slot: slot}, After: cursor}
		news, failed := roster.Call(ctx, r.Roster, home, peer.CallNews, follow)
		if failed != nil || len(news.Items) == 0 || len(news.Items) > peer.PageSize {
			break
		}
		has := map[block.ArchiveID]bool{}
		blocks := peer.Blocks{Shelf: mine}
		for _, item := range news.Items {
			has[item.Archive] = item.Held && !item.Trashed
			blocks.Archives = append(blocks.Archives, item.Archive)
		}
		err = r.Buffer.NoteSeen(slot, group.K, has, blocks.IDs()...)
		cursor = news.Next
		if err == nil {
			err = cursorTable.Store(r.Buffer.Index(), key, cursor)
		}
	}
	return err
}
