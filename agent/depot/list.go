package depot

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"slices"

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

// list makes the catalogue agree with all that the depot keeps, and reports
// whether that is anything. The same steps rebuild a catalogue that is gone.
func (d *Depositor) list(ctx context.Context) (stocked bool, err error) {
	var (
		after  depot.Cursor
		sample []block.ID
		seen   int
		unread []error
	)
	for {
		page, err := call(ctx, d.Roster, depot.CallList, after)
		if err != nil {
			return false, err
		}
		if len(page) > 0 && (compare(page[0].At, after) <= 0 || !slices.IsSortedFunc(page, func(a, b depot.Entry) int { return compare(a.At, b.At) })) {
			return false, errors.New("the depot's list is out of order")
		}
		if err := errors.Join(d.take(ctx, page, &unread), d.forgetUnlisted(after, page)); err != nil {
			return false, err
		}
		if len(page) == 0 && unread != nil {
			return false, unread[0]
		} else if len(page) == 0 {
			return seen > 0, d.check(ctx, sample)
		}
		for _, entry := range page {
			for slot := range entry.Kept.All() {
				if seen++; len(sample) < checksPerList {
					sample = append(sample, entry.At.Block(slot))
				} else if i := rand.IntN(seen); i < checksPerList {
					sample[i] = entry.At.Block(slot)
				}
			}
		}
		after = page[len(page)-1].At
	}
}

// maxUnread is where bad files end, and a depot that is down begins.
const maxUnread = 8

// take records a page, and learns of archives that the catalogue lacks. One whose
// blocks the depot cannot read is noted in unread, so that it hides none after it.
func (d *Depositor) take(ctx context.Context, page []depot.Entry, unread *[]error) error {
	view := d.Roster.View()
	for _, entry := range page {
		group, open := view.Group(entry.At.Group)
		if entry.Kept &= block.FirstSlots(group.N()); !open || group.ID.Owner() != view.Me || entry.Kept == 0 {
			continue
		}
		entry.Trashed &= entry.Kept
		a, known, err := d.Buffer.Archive(entry.At.Archive)
		if err != nil {
			return err
		}
		// What is in the trash is news only to a catalogue that is being rebuilt. It
		// is then brought back, since a thief may have put it there.
		p := a.In(group.ID)
		if rebuilding, _ := d.Rebuilding(group.ID); p == nil && entry.Trashed == entry.Kept && !rebuilding ||
			p != nil && p.Depot.Kept == entry.Kept && p.Depot.Trashed == entry.Trashed {
			continue
		}
		label := a.Label
		if !known {
			if label, err = d.label(ctx, entry); errors.Is(err, block.ErrBad) {
				continue
			} else if wire.Answered(err) && len(*unread) < maxUnread {
				*unread = append(*unread, err)
				continue
			} else if err != nil {
				return err
			}
		}
		err = d.Buffer.UpsertArchives(func(a *buffer.Archive) {
			if a.Label.Vault == "" {
				a.Label, a.Fragment, a.Since = label, true, d.Buffer.Now()
			}
			if a.In(group.ID) == nil {
				a.Placements = append(a.Placements, d.NewPlacement(group))
			}
			stock := &a.In(group.ID).Depot
			stock.Kept, stock.Trashed = entry.Kept, entry.Trashed
		}, entry.At.Archive)
		if err != nil {
			return err
		}
	}
	return nil
}

// label opens an archive's label, from the first of its blocks that has it whole.
// Only this home can have sealed it, so the depot cannot make an archive up.
func (d *Depositor) label(ctx context.Context, entry depot.Entry) (block.Label, error) {
	failure := block.ErrBad
	for slot := range entry.Kept.All() {
		raw, err := call(ctx, d.Roster, depot.CallHeader, entry.At.Block(slot))
		if err != nil && !wire.Answered(err) {
			return block.Label{}, err
		} else if err != nil && !errors.Is(err, wire.NotFound) {
			failure = err
		}
		if h, err := block.ReadHeader(bytes.NewReader(raw)); err == nil {
			if label, err := h.Label.Open(d.Home.Claim().SealKey, entry.At.Archive); err == nil {
				return label, nil
			}
		}
	}
	return block.Label{}, failure
}

// forgetUnlisted strikes out what the catalogue has in the stretch that a page
// covers, and the page has not. Both are in the order of the archives' ids within
// a group, so a list of any length takes one page of memory.
func (d *Depositor) forgetUnlisted(after depot.Cursor, page []depot.Entry) error {
	beyond := func(at depot.Cursor) bool { return len(page) > 0 && compare(at, page[len(page)-1].At) > 0 }
	for group := range d.Buffer.Groups() {
		from := depot.Cursor{Group: group}
		if group == after.Group {
			from = after
		} else if group < after.Group || beyond(from) {
			continue
		}
		unlisted := func(visit func(buffer.Archive) error) error {
			return d.Buffer.EachArchiveAfter(from.Archive, func(a buffer.Archive) error {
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
		err := d.Buffer.ChangeEachArchive(unlisted, func(a *buffer.Archive) {
			if p := a.In(group); p != nil {
				p.Depot.Kept, p.Depot.Trashed = 0, 0
			}
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// check has the depot read a few blocks, so that its rot is found and mended.
func (d *Depositor) check(ctx context.Context, sample []block.ID) error {
	for _, id := range sample {
		intact, err := call(ctx, d.Roster, depot.CallCheck, id)
		if err == nil && !intact {
			d.Log.Warn().Stringer("block", id).Msg("the depot has lost a block")
			err = d.update(id.Shelf.Group, id.Archive, func(s *buffer.Stock) {
				s.Kept, s.Trashed = s.Kept.With(id.Shelf.Slot, false), s.Trashed.With(id.Shelf.Slot, false)
			})
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (d *Depositor) update(group block.GroupID, id block.ArchiveID, change func(*buffer.Stock)) error {
	return d.Buffer.UpdateArchives(func(a *buffer.Archive) {
		if p := a.In(group); p != nil {
			change(&p.Depot)
		}
	}, id)
}
