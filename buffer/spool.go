package buffer

import (
	"encoding/hex"
	"errors"
	"io"
	"io/fs"
	"os"
	"strings"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/atomicfile"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/fault"
	"github.com/porch-backup/porch/internal/oserr"
)

// spoolsDir has a file VAULT.NAME for each spool, with the vault in hexadecimal.
const spoolsDir = "spools"

// Spool is a file that grows by appending and, unlike a Draft, outlasts a restart. It
// takes room in the outgoing pool, and what is synced of it counts as its vault's
// buffered bytes. Only one goroutine at a time may use it.
//
// After any error its content is in doubt, and only Salvage, Close and Remove may follow.
// The same goes for a spool from an earlier run.
type Spool struct {
	draft Draft
	vault archive.Vault
	name  string
	// What it has added to the buffer's totals.
	room, buffered int64
	named          bool // its name is durable
}

// NewSpool starts a spool. The name must suit a file, and not be in use in the vault.
func (b *Buffer) NewSpool(vault archive.Vault, name string) (*Spool, error) {
	if err := atomicfile.MkdirAll(b.path(spoolsDir)); err != nil {
		return nil, b.noteWrite(err)
	}
	f, err := os.OpenFile(b.path(spoolsDir, hex.EncodeToString([]byte(vault))+"."+name), os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return nil, b.noteWrite(err)
	}
	return &Spool{draft: Draft{buffer: b, file: f, sum: archive.NewSum()}, vault: vault, name: name}, nil
}

// OpenSpools opens the spools that an earlier run has left. It may be called only once,
// and before NewSpool.
func (b *Buffer) OpenSpools() (spools []*Spool, err error) {
	entries, err := os.ReadDir(b.path(spoolsDir))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	for i := 0; err == nil && i < len(entries); i++ {
		digits, name, ok := strings.Cut(entries[i].Name(), ".")
		vault, bad := hex.DecodeString(digits)
		if !ok || bad != nil || archive.Vault(vault).Check() != nil {
			continue
		}
		s := &Spool{draft: Draft{buffer: b}, vault: archive.Vault(vault), name: name}
		if err = s.open(b.path(spoolsDir, entries[i].Name())); err == nil {
			spools = append(spools, s)
		} else if b.isLoss(err) {
			b.log.Error().Err(err).Msg("a spool cannot be opened; setting the file aside")
			err = os.Rename(b.path(spoolsDir, entries[i].Name()), b.path(spoolsDir, "unreadable."+entries[i].Name()))
		}
	}
	if err != nil {
		for _, s := range spools {
			s.Close()
		}
		return nil, err
	}
	return spools, nil
}

func (s *Spool) open(path string) error {
	info, err := os.Stat(path)
	if err != nil {
		return err
	}
	if s.draft.file, err = os.OpenFile(path, os.O_RDWR, 0); err != nil {
		return err
	}
	s.draft.size = max(0, info.Size()-archiveHeaderSize)
	s.count(nil, s.draft.size)
	return nil
}

// count brings the buffer's totals up to date. Growth is paid for from room, which may be nil.
func (s *Spool) count(room *Room, buffered int64) {
	b := s.draft.buffer
	var taken int64
	if s.draft.file != nil {
		taken = onDisk(ArchiveRoom(s.draft.size))
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	room.spendLocked(max(0, taken-s.room))
	b.space.used[Outgoing] += taken - s.room
	s.room = taken
	tally := b.totals.vaults[s.vault]
	tally.Bytes.Buffered += buffered - s.buffered
	b.totals.vaults[s.vault] = tally
	s.buffered = buffered
}

// Vault returns what NewSpool was given.
func (s *Spool) Vault() archive.Vault { return s.vault }

// Name returns what NewSpool was given.
func (s *Spool) Name() string { return s.name }

// Size returns the length of the content.
func (s *Spool) Size() int64 { return s.draft.size }

// Hash returns the SHA-256 of the content.
func (s *Spool) Hash() archive.Hash { return s.draft.Hash() }

func (s *Spool) content() io.Reader {
	return io.NewSectionReader(fault.Reads(s.draft.file), archiveHeaderSize, s.draft.size)
}

// Salvage reads what is in the file now. It gives zeros for what the file lacks, and for
// a sector that a working disk cannot read.
func (s *Spool) Salvage() io.ReaderAt { return salvager{s} }

type salvager struct{ *Spool }

const (
	sectorSize = 4096
	// sectorTries keeps an error that passes from costing a sector.
	sectorTries = 32
)

func (s salvager) ReadAt(p []byte, offset int64) (int, error) {
	offset += archiveHeaderSize
	if err := s.read(p, offset); !oserr.Damaged(err) {
		return len(p), err
	}
	for rest := p; len(rest) > 0; {
		sector := rest[:min(len(rest), int(sectorSize-offset%sectorSize))]
		err := s.read(sector, offset)
		for tries := 1; err != nil && tries < sectorTries; tries++ {
			if !s.draft.buffer.isLoss(err) {
				return 0, err
			}
			err = s.read(sector, offset)
		}
		if err != nil {
			clear(sector)
		}
		offset += int64(len(sector))
		rest = rest[len(sector):]
	}
	return len(p), nil
}

func (s salvager) read(p []byte, offset int64) error {
	n, err := fault.Reads(s.draft.file).ReadAt(p, offset)
	if errors.Is(err, io.EOF) {
		clear(p[n:])
		return nil
	}
	return err
}

// Append writes p, and uses up as much of room, which may be nil.
func (s *Spool) Append(room *Room, p []byte) error {
	_, err := s.draft.Write(p)
	s.count(room, s.buffered)
	return s.draft.buffer.noteWrite(err)
}

// Sync makes the content durable.
func (s *Spool) Sync() error {
	b := s.draft.buffer
	err := fault.Sync(s.draft.file)
	if err == nil && !s.named {
		err = atomicfile.SyncDir(b.path(spoolsDir))
	}
	if err != nil {
		return b.noteWrite(err)
	}
	s.named = true
	s.count(nil, s.draft.size)
	return nil
}

// Truncate keeps the first size bytes, and reads them again to learn their hash.
func (s *Spool) Truncate(size int64) error {
	if err := s.draft.file.Truncate(archiveHeaderSize + size); err != nil {
		return s.draft.buffer.noteWrite(err)
	}
	s.draft.size = size
	s.count(nil, min(s.buffered, size))
	s.draft.sum = archive.NewSum()
	_, err := io.Copy(s.draft.sum, s.content())
	return err
}

// Admit makes the content a live, outgoing archive of the spool's vault, and then removes
// the spool. The archive gets a second name for the file, or else a copy: in a power cut
// a rename from one folder to another may lose both names.
func (s *Spool) Admit(id block.ArchiveID, name archive.Name) error {
	b := s.draft.buffer
	draft, err := s.link()
	if err != nil {
		if draft, err = b.NewDraft(); err != nil {
			return err
		}
		_, err = draft.ReadFrom(s.content())
	}
	defer draft.Discard()
	if err == nil {
		err = draft.Admit(nil, id, s.vault, name)
	}
	if err != nil {
		return b.noteWrite(err)
	}
	return s.Remove()
}

// link returns a draft that shares the spool's file, where the file system has hard links.
func (s *Spool) link() (*Draft, error) {
	draft := s.draft
	path := draft.buffer.path(tempDir, "spool."+hex.EncodeToString([]byte(s.vault))+"."+s.name)
	err := os.Link(s.draft.file.Name(), path)
	if err != nil {
		return nil, err
	}
	if draft.file, err = os.OpenFile(path, os.O_RDWR, 0); err != nil {
		return nil, errors.Join(err, os.Remove(path))
	}
	return &draft, nil
}

// Remove deletes the spool. A power cut may bring it back, until another spool is first synced.
func (s *Spool) Remove() error {
	b := s.draft.buffer
	if err := os.Remove(s.draft.file.Name()); !b.isGone(err) {
		return b.noteWrite(err)
	}
	s.Close()
	b.changed.Fire()
	return nil
}

// Close leaves the file for the next run.
func (s *Spool) Close() {
	_ = s.draft.file.Close() // what matters was synced
	s.draft.file = nil
	s.count(nil, 0)
}

// DiscardArchives deletes archives for good, without the trash. It is for the parts of
// an upload that was never acknowledged.
func (b *Buffer) DiscardArchives(ids ...block.ArchiveID) error {
	return b.updateArchives(func(a *Archive) { a.Life = Purged }, ids...)
}
