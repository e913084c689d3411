package disperse

import (
	"context"
	"errors"
	"time"

	"github.com/porch-backup/porch/agent/internal/catalog"
	"github.com/porch-backup/porch/agent/internal/protection"
	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/wan/peer"
)

// Each page of news costs a write, and each new epoch a pass over the catalogue.
// An honest holder can list 260,000 blocks at once; one that makes up news without
// end gets no more of the disk than this.
const (
	pagesAtOnce    = 1024
	pagesPerSecond = 4
	pagesPerEpoch  = pagesAtOnce / 8
)

var errLongPage = errors.New("it sent more news than a page may have")

// follow reads the holder's news, if there may be any. The same steps keep the
// stages and the evidence current, and rebuild a catalogue that is gone.
func (w *slotWorker) follow(ctx context.Context) error {
	if !w.isNewsDue() {
		return nil
	}
	err := w.readNews(ctx)
	if ctx.Err() != nil {
		return err
	}
	return errors.Join(err, w.writeOffIfDue())
}

func (w *slotWorker) isNewsDue() bool {
	interval := protection.PollBeats * w.roster.View().Heartbeat()
	doubted := w.isNewlyDoubted()
	nudged := w.takeNudge()
	unanswered := !w.state.word.askedAt.IsZero()
	return nudged || doubted || unanswered || time.Since(w.followedAt) > interval || w.state.failure != nil || !w.state.record.Listed
}

func (w *slotWorker) readNews(ctx context.Context) error {
	for more := true; more; {
		if w.newsPages.Tokens() < 1 {
			w.followedAt = time.Time{}
			return nil
		}
		w.newsPages.Reserve()
		news, err := w.askNews(ctx)
		if err != nil {
			return err
		}
		more, err = w.applyNews(news)
		if err != nil {
			return err
		}
	}
	return nil
}

// applyNews puts a page of news into the catalogue, and reports whether another follows.
func (w *slotWorker) applyNews(news peer.News) (more bool, err error) {
	if len(news.Items) > peer.PageSize {
		return false, errLongPage
	}
	record := w.state.record
	newIndex := record.Cursor.Epoch != 0 && record.Cursor.Epoch != news.Next.Epoch
	if newIndex && news.Unsure && !record.writtenOff() {
		return false, nil // until its device has spoken, the old list is the better one
	}
	w.update(func(s *slotState) { s.word.askedAt = time.Time{} })
	if newIndex {
		w.log.Info().Bool("was_silent", record.writtenOff()).Msg("reading all that a holder has")
		if !record.writtenOff() {
			w.newsPages.ReserveN(time.Now(), pagesPerEpoch)
		}
		if err := w.forgetShelf(); err != nil {
			return false, err
		}
	}
	lost, err := w.recordItems(news.Items)
	if err != nil {
		return false, err
	}
	more = len(news.Items) == peer.PageSize && news.Next != record.Cursor
	firstFullList := !record.Listed && !more && !news.Unsure
	record.Cursor = news.Next
	record.LostBlock = record.LostBlock || lost
	record.Listed = record.Listed || firstFullList
	if record != w.state.record || w.buffer.Since(max(record.Answered, record.Audited)) > w.answeredSlack() {
		record.Answered = w.buffer.Now()
	}
	if err := w.save(record); err != nil {
		return false, err
	}
	w.followedAt = time.Now()
	if !more {
		w.noteConfirmed(news)
	}
	if firstFullList && w.catalog.MayLack(w.shelf.Group) {
		return false, w.catalog.WantMetadata()
	}
	return more, nil
}

// recordItems reports whether the holder has lost a block.
func (w *slotWorker) recordItems(items []peer.Item) (lost bool, err error) {
	view := w.roster.View()
	group, open := view.Group(w.shelf.Group)
	if !open {
		return false, errSlotLost
	}
	key := w.home.Claim().SealKey
	// A former holder also has blocks of archives that were deleted while it was away.
	mayDiscover := w.role == asHolder || w.catalog.MayDiscover(group.ID) || w.catalog.NeverListed(w.holder)
	believed := !w.isDiscredited()
	reports := make([]buffer.HolderReport, len(items))
	for i, item := range items {
		w.overtaken = w.overtaken || item.Archive == w.uploading
		reports[i] = buffer.HolderReport{Archive: item.Archive, Held: item.Held && believed, Settled: item.Settled, Trashed: item.Trashed}
		// What is in the holder's trash is news only to a catalogue that is being
		// rebuilt. It is then brought back, since a thief may have put it there.
		deleted := item.Trashed && w.state.record.Listed
		if !reports[i].Held || deleted || item.Label == nil || !mayDiscover {
			continue
		}
		if label, err := item.Label.Open(key, item.Archive); err == nil {
			reports[i].Label = &label
		}
	}
	return w.recordReports(catalog.EmptyPlacement(group, view.Charter()), reports)
}
