package disperse

import (
	"context"
	"time"

	"github.com/porch-backup/porch/agent/internal/protection"
	"github.com/porch-backup/porch/agent/roster"
	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/wan/peer"
)

// lastWord is what a holder has said of its blocks since its worker started.
type lastWord struct {
	// confirmedAt is when the catalogue last caught up with its news, or zero.
	confirmedAt time.Time
	delayed     bool
	// askedAt is when the first question was put that has had no proper answer, or zero.
	askedAt time.Time
	// answers and diskTrouble describe the last answer of that other kind.
	answers     bool
	diskTrouble bool
}

// writtenOffCursor marks a holder whose blocks no longer count, because it has been
// silent for gone_after. No index has this epoch, so if the holder comes back it lists
// all that it has, and the blocks count again.
var writtenOffCursor = peer.Cursor{Epoch: 1}

func (r holderRecord) writtenOff() bool { return r.Cursor == writtenOffCursor }

func (s slotState) evidence() protection.Evidence {
	e := protection.Evidence{
		Lost:        s.record.writtenOff(),
		Answers:     s.word.answers,
		DiskTrouble: s.word.diskTrouble,
		Delayed:     s.word.delayed,
		FailedAudit: s.record.FailedAudit,
	}
	if !s.word.confirmedAt.IsZero() {
		e.Confirmed = true
		e.Age = time.Since(s.word.confirmedAt)
	}
	if !s.word.askedAt.IsZero() {
		e.Unanswered = time.Since(s.word.askedAt)
	}
	return e
}

// Evidence returns what the holders of the home's groups have lately said. It reads
// memory only. Call it before reading the catalogue, which is then at least as new.
func (d *Disperser) Evidence(view *roster.View) map[block.GroupID][]protection.Slot {
	groups := map[block.GroupID][]protection.Slot{}
	for _, g := range view.Own() {
		for slot, s := range g.Slots {
			var evidence protection.Evidence
			if state := d.slotState(g.ID, slot); s.Holder != 0 && state.describes(s.Holder) {
				evidence = state.evidence()
			} else {
				// The catalogue may still count the blocks of a former holder.
				evidence.Lost = s.Holder == 0
				evidence.Replaced = s.Reassigned
			}
			groups[g.ID] = append(groups[g.ID], protection.Slot{Holder: s.Holder, Evidence: evidence})
		}
	}
	return groups
}

// ExtraEvidence is Evidence for the homes that have blocks without being their slots' holders.
func (d *Disperser) ExtraEvidence() map[buffer.ExtraShelf]protection.Evidence {
	d.mu.Lock()
	defer d.mu.Unlock()
	extras := map[buffer.ExtraShelf]protection.Evidence{}
	for shelf, w := range d.extraWorkers {
		if state := w.snapshot(); state.loaded {
			extras[shelf] = state.evidence()
		}
	}
	return extras
}

// askNews asks the holder for one page of news.
func (w *slotWorker) askNews(ctx context.Context) (peer.News, error) {
	if w.state.word.askedAt.IsZero() {
		w.update(func(s *slotState) { s.word.askedAt = time.Now() })
	}
	// A call to a dead home can hang for longer than it takes to write that home off.
	patience := protection.Patience(w.roster.View().Heartbeat())
	if left := w.untilWriteOff(); left < peer.Stall && !w.state.record.writtenOff() {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, max(left, patience))
		defer cancel()
	}
	news, err := roster.Call(ctx, w.roster, w.holder, peer.CallNews, peer.Follow{Shelf: w.shelf, After: w.state.record.Cursor})
	diskState := wire.DiskState(err)
	w.update(func(s *slotState) {
		s.word.answers = err == nil || wire.Answered(err)
		s.word.diskTrouble = diskState != "" && diskState != wire.DiskStarting
	})
	return news, err
}

// noteConfirmed records that the catalogue has all of the holder's news.
func (w *slotWorker) noteConfirmed(news peer.News) {
	w.update(func(s *slotState) { s.word = lastWord{confirmedAt: time.Now(), delayed: news.Delayed} })
}

// answeredSlack is by how much a record's Answered may be out of date. The daily audit
// writes the record anyway, so keeping to this wakes no disk.
func (w *slotWorker) answeredSlack() time.Duration { return 2 * w.checkInterval }

// untilWriteOff returns how much longer the holder may leave its questions unanswered.
func (w *slotWorker) untilWriteOff() time.Duration {
	view := w.roster.View()
	limit := max(view.Charter().GoneAfter, protection.Patience(view.Heartbeat()))
	unanswered := time.Since(w.state.word.askedAt)
	if !w.state.word.confirmedAt.IsZero() {
		return limit - unanswered
	}
	// The silence may have begun before the gateway started, as on one that is off each
	// night. The line gets some heartbeats to come up, though.
	record := w.state.record
	silence := w.buffer.Since(max(record.Answered, record.Audited)) - w.answeredSlack()
	warmUp := min(limit, protection.PollBeats*view.Heartbeat())
	return min(limit-unanswered, max(limit-silence, warmUp-unanswered))
}

// writeOffIfDue stops counting the blocks of a holder that has confirmed nothing for
// gone_after. The stages fall, and a cached archive that may now be the only copy is
// kept. The slot stays the holder's: only the coordinator gives it to another home.
func (w *slotWorker) writeOffIfDue() error {
	record := w.state.record
	if w.state.word.askedAt.IsZero() || record.writtenOff() || w.untilWriteOff() > 0 {
		return nil
	}
	w.log.Warn().Msg("a holder has confirmed nothing for gone_after; its blocks no longer count")
	record.Cursor = writtenOffCursor
	if err := w.save(record); err != nil {
		return err
	}
	// load clears the catalogue's entries, also after a crash or a failure here.
	w.update(func(s *slotState) { s.loaded = false })
	return w.load()
}

// whileFollowing runs a call to the holder that may take long, such as an upload on a
// paused line, and goes on following the holder's news meanwhile.
func (w *slotWorker) whileFollowing(ctx context.Context, call func() error) error {
	var err error
	done, finish := context.WithCancel(context.Background())
	go func() {
		defer finish()
		err = call()
	}()
	for wake.Wait(done, w.roster.View().Heartbeat()) {
		if ctx.Err() == nil && w.load() == nil {
			_ = w.follow(ctx) // which has noted the failure as evidence
		}
	}
	return err
}
