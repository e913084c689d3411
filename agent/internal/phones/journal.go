package phones

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"time"

	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/phonebox"
)

const journalName = "journal"

// A journal that has reached either limit is flushed before the next change. Its log then
// stays within phonebox.MaxLogSize, and its packs within phonebox.MaxFilesInPack.
const (
	journalBytes   = phonebox.MaxLogSize - 64<<10
	journalRecords = phonebox.MaxFilesInPack
)

// journal is the log that a box is writing.
type journal struct {
	spool   *buffer.Spool
	id      phonebox.LogID
	records int
	// hasUpload is set once it has a file.
	hasUpload bool
	// By the monotonic clock.
	began, changed time.Time
}

func (j *journal) full() bool { return j.spool.Size() >= journalBytes || j.records >= journalRecords }

func (j *journal) due() bool {
	return time.Since(j.changed) >= idleFlush || time.Since(j.began) >= latestFlush
}

func always(*journal) bool { return true }

func isJournal(spool *buffer.Spool) bool { return spool.Name() == journalName }

func randomNumber() uint64 {
	var raw [8]byte
	_, _ = rand.Read(raw[:]) // never fails
	return binary.BigEndian.Uint64(raw[:])
}

func newLogID() phonebox.LogID { return phonebox.LogID(max(randomNumber(), 1)) }

func readJournal(spool *buffer.Spool, sealer phonebox.Sealer) (phonebox.Log, error) {
	raw := make([]byte, min(spool.Size(), phonebox.MaxLogSize))
	if _, err := spool.Salvage().ReadAt(raw, 0); err != nil {
		return phonebox.Log{}, err
	}
	return sealer.ReadJournal(raw)
}

func (b *box) storeLog(ctx context.Context, sealer phonebox.Sealer, l phonebox.Log) (archive.Name, error) {
	sealed := sealer.Seal(l)
	return b.store(ctx, l.Kind(), bytes.NewReader(sealed), int64(len(sealed)))
}

// startJournalLocked begins a journal, which becomes durable with its first sync.
func (b *box) startJournalLocked(s *state) error {
	spool, err := b.vaults.Buffer.NewSpool(b.vault, journalName)
	if err != nil {
		return err
	}
	b.journal = &journal{spool: spool, id: newLogID(), began: time.Now(), changed: time.Now()}
	return spool.Append(nil, s.sealer.JournalEntry(phonebox.Log{ID: b.journal.id, Previous: s.index.at.Last, Config: b.state.Load().config}))
}

// recordLocked makes a record durable, and then applies it. The caller holds the gate, and
// mu unless that is for writing.
func (b *box) recordLocked(s *state, r phonebox.Record) error {
	// A record behind one that failed could be lost with it.
	if err := b.check(s); err != nil {
		return err
	}
	if b.journal == nil {
		if err := b.startJournalLocked(s); err != nil {
			return b.fail(err)
		}
	}
	j := b.journal
	records := []phonebox.Record{r}
	j.records++
	j.hasUpload = j.hasUpload || r.Put != nil
	j.changed = time.Now()
	err := j.spool.Append(nil, s.sealer.JournalEntry(phonebox.Log{Records: records}))
	if err == nil {
		err = j.spool.Sync()
	}
	if err == nil {
		err = s.index.apply(j.id, records)
	}
	return b.fail(err)
}

// change calls do with the gate and mu held, and with room in the journal for one record.
func (b *box) change(s *state, do func() error) error {
	for {
		b.gate.RLock()
		b.mu.Lock()
		full := b.journal != nil && b.journal.full()
		err := b.check(s)
		if err == nil && !full {
			err = do()
		}
		b.mu.Unlock()
		b.gate.RUnlock()
		if err != nil || !full {
			return err
		}
		if _, err := b.flushIf(s, (*journal).full); err != nil {
			return err
		}
	}
}

// flushIf flushes the box if it has a journal for which wanted is true.
func (b *box) flushIf(s *state, wanted func(*journal) bool) (flushed phonebox.Flushed, err error) {
	b.gate.Lock()
	defer b.gate.Unlock()
	if err = b.check(s); err == nil && b.journal != nil && wanted(b.journal) {
		err = b.flushLocked(s)
	}
	for _, l := range b.lanes {
		flushed.Uploading = flushed.Uploading || l.spilled
	}
	return flushed, err
}

var errJournalChanged = errors.New("the journal does not read back as it was written")

// flushLocked needs the gate for writing, and a journal.
func (b *box) flushLocked(s *state) error {
	for _, l := range b.lanes {
		if l.acknowledged > 0 {
			if err := b.closePack(s, l); err != nil {
				return err
			}
		}
	}
	j := b.journal
	l, err := readJournal(j.spool, s.sealer)
	if err != nil {
		return b.fail(err)
	}
	if l.ID != j.id || len(l.Records) != j.records {
		return b.fail(errJournalChanged)
	}
	name, err := b.storeLog(context.Background(), s.sealer, l)
	if err == nil {
		err = s.index.finish(name, l)
	}
	if err == nil {
		err = j.spool.Remove()
	}
	if err == nil {
		b.journal = nil
	}
	return b.fail(err)
}

// reconfigure stores another config, in a log of its own that is sent offsite at once.
func (b *box) reconfigure(s *state, config phonebox.Config) error {
	b.gate.Lock()
	defer b.gate.Unlock()
	if err := b.check(s); err != nil {
		return err
	}
	if b.journal != nil {
		if err := b.flushLocked(s); err != nil {
			return err
		}
	}
	// A gateway that was replaced may have written revisions that have yet to turn up.
	config.Revision = max(config.Revision+1, uint64(b.generation())<<32)
	l := phonebox.Log{ID: newLogID(), Previous: s.index.at.Last, Config: &config}
	name, err := b.storeLog(context.Background(), s.sealer, l)
	if err == nil {
		err = s.index.finish(name, l)
	}
	if err != nil {
		return b.fail(err)
	}
	next := *s
	next.config = &config
	b.state.Store(&next)
	return nil
}
