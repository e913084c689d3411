package disperse

import (
	"context"
	"errors"
	"time"

	"github.com/porch-backup/porch/agent/roster"
	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/wan/peer"
)

// Each page of news costs a write, and each new epoch a pass over the catalogue.
// An honest holder can list 260,000 blocks at once; one that makes up news without
// end gets no more of the disk than this.
const (
	pagesAtOnce    = 1024
	pagesPerSecond = 4
)

var errLongPage = errors.New("it sent more news than a page may have")

// follow reads the holder's news, if there may be any. The same steps keep the
// stages current, and rebuild a catalogue that is gone.
func (c *courier) follow(ctx context.Context) error {
	c.mu.Lock()
	due := c.nudged || c.failure != nil || !c.ledger.Heard || time.Since(c.followed) > pollBeats*c.Roster.View().Heartbeat()
	c.nudged = false
	c.mu.Unlock()
	for more := due; more; {
		if c.pages.Tokens() < 1 {
			c.followed = time.Time{}
			return nil
		}
		c.pages.Reserve()
		news, err := roster.Call(ctx, c.Roster, c.holder, peer.CallNews, peer.Follow{Shelf: c.shelf, After: c.ledger.Cursor})
		if err != nil {
			return err
		}
		if len(news.Items) > peer.PageSize {
			return errLongPage
		}
		if was := c.ledger.Cursor.Epoch; was != 0 && was != news.Next.Epoch {
			if news.Unsure {
				return nil // until its device has spoken, the old list is the better one
			}
			c.log.Info().Msg("a holder has a new index; reading all it has")
			c.pages.ReserveN(time.Now(), pagesAtOnce/8)
			if err := c.forgetSlot(); err != nil {
				return err
			}
		}
		lost, err := c.take(news.Items)
		if err != nil {
			return err
		}
		more = len(news.Items) >= peer.PageSize && news.Next != c.ledger.Cursor
		heard := c.ledger.Heard
		err = c.save(func(l *ledger) {
			l.Cursor, l.Faulted, l.Heard = news.Next, l.Faulted || lost, l.Heard || !more && !news.Unsure
		})
		if err != nil {
			return err
		}
		if c.followed = time.Now(); heard != c.ledger.Heard {
			c.pokeAll()
			if c.doubts(c.shelf.Group) {
				return c.wantMetadata()
			}
		}
	}
	return nil
}

// wantMetadata brings the vaults' metadata back to a rebuilt catalogue's gateway,
// as far as it can be pinned there, before any device asks.
func (d *Disperser) wantMetadata() error {
	usage := d.Buffer.Usage()
	room := usage.Size/4 - usage.Metadata
	var ids []block.ArchiveID
	err := d.Buffer.EachArchive(func(a buffer.Archive) error {
		if a.Listed() && !a.Local() && a.Label.Name.Kind.IsMetadata() {
			if room -= buffer.ArchiveRoom(a.Label.Size) + 4096; room >= 0 && a.Want == 0 {
				ids = append(ids, a.ID)
			}
		}
		return nil
	})
	return errors.Join(err, d.Buffer.Want(ids...))
}

// take applies a page of news, and reports whether the holder has lost a block.
func (c *courier) take(page []peer.Item) (lost bool, err error) {
	group, ok := c.Roster.View().Group(c.shelf.Group)
	if !ok {
		return false, errSlotLost
	}
	key := c.Home.Claim().SealKey
	ids, items := make([]block.ArchiveID, len(page)), map[block.ArchiveID]peer.Item{}
	for i, item := range page {
		ids[i], items[item.Archive] = item.Archive, item
	}
	err = c.Buffer.UpsertArchives(func(a *buffer.Archive) {
		item := items[a.ID]
		if p := a.In(group.ID); p != nil {
			lost = lost || p.Placed.Has(c.shelf.Slot) && !item.Held
			c.set(a, item)
			return
		}
		// What is in the holder's trash is news only to a catalogue that is being
		// rebuilt. It is then brought back, since a thief may have put it there.
		if !item.Held || item.Trashed && c.ledger.Heard || item.Label == nil {
			return
		}
		label, err := item.Label.Open(key, a.ID)
		if err != nil {
			return
		}
		if a.Label.Vault == "" {
			a.Label, a.Fragment, a.Since = label, true, c.Buffer.Now()
		}
		a.Placements = append(a.Placements, c.NewPlacement(group))
		c.set(a, item)
	}, ids...)
	return lost, err
}
