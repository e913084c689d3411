package phones

import (
	"cmp"
	"context"
	"hash/crc32"
	"io"
	"slices"

	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/phonebox"
)

// salvage turns the leftover spools into archives: first the packs, then the journal as it is, and
// then a log that records those packs. The spools go only after that, the journal last, so a crash
// at any step leaves all that the next try needs. It needs the gate.
func (b *box) salvage(ctx context.Context, sealer phonebox.Sealer) error {
	if !b.salvaged {
		logs, err := b.salvagePacks(ctx, sealer)
		if err != nil {
			return err
		}
		b.salvaged = true
		b.unstoredLogs = logs
	}
	for len(b.unstoredLogs) > 0 {
		if _, err := b.storeLog(ctx, sealer, b.unstoredLogs[0]); err != nil {
			return err
		}
		b.unstoredLogs = b.unstoredLogs[1:]
	}
	for len(b.leftovers) > 0 {
		if err := b.leftovers[0].Remove(); err != nil {
			return err
		}
		b.leftovers = b.leftovers[1:]
	}
	b.salvaged = false
	return nil
}

// salvagePacks stores the packs, which may be repeated, and returns the logs to store.
func (b *box) salvagePacks(ctx context.Context, sealer phonebox.Sealer) (logs []phonebox.Log, err error) {
	var journal phonebox.Log
	if i := slices.IndexFunc(b.leftovers, isJournal); i >= 0 {
		if journal, err = readJournal(b.leftovers[i], sealer); err != nil {
			return nil, err
		}
		last := len(b.leftovers) - 1
		b.leftovers[i], b.leftovers[last] = b.leftovers[last], b.leftovers[i]
	}
	if journal.ID == 0 && len(journal.Records) > 0 {
		journal.ID = newLogID() // its first entry is damaged
	}
	if journal.ID != 0 {
		logs = append(logs, journal)
	}
	closed := phonebox.Log{ID: newLogID(), Previous: journal.ID, Config: journal.Config}
	for _, spool := range b.leftovers {
		id, isPack := packIDOf(spool)
		if !isPack {
			continue
		}
		pack, err := b.salvagePack(ctx, spool, id, journal.Records)
		if err != nil {
			return nil, err
		} else if pack != nil {
			closed.Records = append(closed.Records, phonebox.Record{Pack: pack})
		}
	}
	if len(closed.Records) > 0 {
		logs = append(logs, closed)
	}
	return logs, nil
}

// packContents is what a journal says of one pack.
type packContents struct {
	// size is how much of it holds acknowledged files, or 0.
	size int64
	// closed is set if it was recorded as closed.
	closed *phonebox.Pack
	// sums has the CRC of each file that ends in it.
	sums map[phonebox.Range]uint32
}

// contentsOf reads a journal's records for a pack whose spool has a size.
func contentsOf(id phonebox.PackID, spoolSize int64, records []phonebox.Record) packContents {
	c := packContents{sums: map[phonebox.Range]uint32{}}
	for _, r := range records {
		if r.Pack != nil && r.Pack.ID == id {
			c.closed = r.Pack
		}
		if r.Put == nil {
			continue
		}
		for pack, part := range r.Put.File.Parts {
			switch {
			case pack != id:
			case part.End == phonebox.ToEnd:
				c.size = spoolSize
			default:
				c.size = max(c.size, part.End)
				c.sums[part] = r.Put.CRC
			}
		}
	}
	return c
}

// salvagePack copies the acknowledged part of an open pack into an archive, and returns its
// record. It returns nil if there is nothing to keep.
func (b *box) salvagePack(ctx context.Context, spool *buffer.Spool, id phonebox.PackID, records []phonebox.Record) (*phonebox.Pack, error) {
	contents := contentsOf(id, spool.Size(), records)
	if contents.size == 0 {
		return nil, nil
	}
	if contents.closed != nil {
		if a, _, err := b.vaults.Buffer.Archive(b.idOf(contents.closed.Name())); err != nil || readable(a) {
			return nil, err
		}
	}
	pack := &phonebox.Pack{ID: id, Size: contents.size}
	name, err := b.store(ctx, archive.Data, io.NewSectionReader(spool.Salvage(), 0, pack.Size), pack.Size)
	if err != nil {
		return nil, err
	}
	pack.Hash = name.Hash
	for part, want := range contents.sums {
		sum := crc32.NewIEEE()
		if _, err := io.Copy(sum, io.NewSectionReader(spool.Salvage(), part.Start, part.End-part.Start)); err != nil {
			return nil, err
		}
		if sum.Sum32() != want {
			pack.Damaged = append(pack.Damaged, part)
		}
	}
	if len(pack.Damaged) > 0 {
		slices.SortFunc(pack.Damaged, func(a, b phonebox.Range) int { return cmp.Compare(a.Start, b.Start) })
		b.log.Error().Str("vault", string(b.vault)).Int("files", len(pack.Damaged)).
			Msg("the gateway's disk has damaged files from a phone; they leave its listing, so that it sends them again")
	}
	return pack, nil
}

// store makes an archive of what has been in a spool. That had its room, so a full buffer
// does not stop it: the request is only to have the ballast give way on a full disk.
func (b *box) store(ctx context.Context, kind archive.Kind, content io.Reader, size int64) (archive.Name, error) {
	buf := b.vaults.Buffer
	room, err := buf.Reserve(ctx, buffer.Need{Use: buffer.Outgoing, Size: buffer.ArchiveRoom(size), Essential: true, OverFloors: true})
	if err == nil {
		defer room.Release()
	}
	draft, err := buf.NewDraft()
	if err != nil {
		return archive.Name{}, err
	}
	defer draft.Discard()
	if _, err := io.Copy(struct{ io.Writer }{draft}, content); err != nil {
		return archive.Name{}, err
	}
	name := archive.Name{Kind: kind, Hash: draft.Hash()}
	return name, b.admit(func() error { return draft.Admit(room, b.idOf(name), b.vault, name) })
}
