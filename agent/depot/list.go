package depot

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"slices"

	"github.com/porch-backup/porch/agent/internal/catalog"
	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/wan/depot"
)

// checksPerList matches what a holder is asked to prove in an audit.
const checksPerList = 4

func compare(a, b depot.Cursor) int {
	return cmp.Or(cmp.Compare(a.Group, b.Group), bytes.Compare(a.Archive[:], b.Archive[:]))
}

func inOrder(after depot.Cursor, page []depot.Entry) bool {
	if len(page) > 0 && compare(page[0].At, after) <= 0 {
		return false
	}
	return slices.IsSortedFunc(page, func(a, b depot.Entry) int { return compare(a.At, b.At) })
}

// list makes the catalogue agree with all that the depot keeps, and reports
// whether that is anything. The same steps rebuild a catalogue that is gone.
func (c *Client) list(ctx context.Context) (hasBlocks bool, err error) {
	var (
		after  depot.Cursor
		sample []block.ID
		seen   int
		unread []error
	)
	for {
		page, err := call(ctx, c.cfg.Roster, depot.CallList, after)
		if err != nil {
			return false, err
		}
		if !inOrder(after, page) {
			return false, errors.New("the depot's list is out of order")
		}
		if err := errors.Join(c.recordPage(ctx, page, &unread), c.forgetUnlisted(after, page)); err != nil {
			return false, err
		}
		if len(page) == 0 && unread != nil {
			return false, unread[0]
		} else if len(page) == 0 {
			return seen > 0, c.check(ctx, sample)
		}
		for _, entry := range page {
			for slot := range entry.Kept.All() {
				seen++ // a reservoir sample
				if len(sample) < checksPerList {
					sample = append(sample, entry.At.Block(slot))
				} else if i := rand.IntN(seen); i < checksPerList {
					sample[i] = entry.At.Block(slot)
				}
			}
		}
		after = page[len(page)-1].At
	}
}

// maxUnread is how many unreadable archives a listing passes over. With more, the
// depot is taken to be down.
const maxUnread = 8

// recordPage records a page, and learns of archives that the catalogue lacks. One whose
// blocks the depot cannot read is noted in unread, so that it hides none after it.
func (c *Client) recordPage(ctx context.Context, page []depot.Entry, unread *[]error) error {
	view := c.cfg.Roster.View()
	for _, entry := range page {
		group, open := view.Group(entry.At.Group)
		entry.Kept &= block.FirstSlots(group.N())
		if !open || group.ID.Owner() != view.Me || entry.Kept == 0 {
			continue
		}
		entry.Trashed &= entry.Kept
		a, known, err := c.cfg.Buffer.Archive(entry.At.Archive)
		if err != nil {
			return err
		}
		// What is in the trash is news only to a catalogue that is being rebuilt. It
		// is then brought back, since a thief may have put it there.
		p := a.In(group.ID)
		deleted := p == nil && entry.Trashed == entry.Kept && !c.cfg.Catalog.Rebuilding(group.ID)
		unchanged := p != nil && p.Depot.Kept == entry.Kept && p.Depot.Trashed == entry.Trashed
		if deleted || unchanged {
			continue
		}
		label := a.Label
		if !known {
			label, err = c.label(ctx, entry)
			switch {
			case errors.Is(err, block.ErrBad):
				continue
			case wire.Answered(err) && len(*unread) < maxUnread:
				*unread = append(*unread, err)
				continue
			case err != nil:
				return err
			}
		}
		empty := catalog.EmptyPlacement(group, view.Charter())
		err = c.cfg.Buffer.RecordDepotListing(entry.At.Archive, label, empty, entry.Kept, entry.Trashed)
		if err != nil {
			return err
		}
	}
	return nil
}

// label opens an archive's label, from the first of its blocks that has it whole.
// Only this home can have sealed it, so the depot cannot make an archive up.
func (c *Client) label(ctx context.Context, entry depot.Entry) (block.Label, error) {
	failure := block.ErrBad
	for slot := range entry.Kept.All() {
		raw, err := call(ctx, c.cfg.Roster, depot.CallHeader, entry.At.Block(slot))
		if err != nil && !wire.Answered(err) {
			return block.Label{}, err
		} else if err != nil && !errors.Is(err, wire.NotFound) {
			failure = err
		}
		if h, err := block.ReadHeader(bytes.NewReader(raw)); err == nil {
			if label, err := h.Label.Open(c.cfg.Home.Claim().SealKey, entry.At.Archive); err == nil {
				return label, nil
			}
		}
	}
	return block.Label{}, failure
}

// forgetUnlisted strikes out what the catalogue has in the stretch that a page
// covers, and the page has not. Both are in the order of the archives' ids within
// a group, so a list of any length takes one page of memory.
func (c *Client) forgetUnlisted(after depot.Cursor, page []depot.Entry) error {
	beyond := func(at depot.Cursor) bool { return len(page) > 0 && compare(at, page[len(page)-1].At) > 0 }
	for group := range c.cfg.Buffer.Groups() {
		from := depot.Cursor{Group: group}
		if group == after.Group {
			from = after
		} else if group < after.Group || beyond(from) {
			continue
		}
		unlisted := func(visit func(buffer.Archive) error) error {
			return c.cfg.Buffer.EachArchiveAfter(from.Archive, func(a buffer.Archive) error {
				at := depot.Cursor{Group: group, Archive: a.ID}
				if beyond(at) {
					return buffer.ErrStop
				}
				_, listed := slices.BinarySearchFunc(page, at, func(e depot.Entry, at depot.Cursor) int { return compare(e.At, at) })
				if p := a.In(group); listed || p == nil || p.Depot.Kept == 0 {
					return nil
				}
				return visit(a)
			})
		}
		if err := c.cfg.Buffer.ForgetDepotBlocks(group, unlisted); err != nil {
			return err
		}
	}
	return nil
}

// check has the depot read a few blocks, so that its rot is found and mended.
func (c *Client) check(ctx context.Context, sample []block.ID) error {
	for _, id := range sample {
		intact, err := call(ctx, c.cfg.Roster, depot.CallCheck, id)
		if err == nil && !intact {
			c.cfg.Log.Warn().Stringer("block", id).Msg("the depot has lost a block")
			err = c.cfg.Buffer.RecordDepotLoss(id)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
