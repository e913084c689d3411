package buffer

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/atomicfile"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/wire"
)

// An archive's file is a header of fixed size, then the archive.
const (
	archiveMagic      = "PORCHARC"
	archiveVersion    = 1
	archiveHeaderSize = 512
)

func archiveHeader(id block.ArchiveID, label block.Label) []byte {
	body := make([]byte, archiveHeaderSize-len(archiveMagic)-wire.FrameOverhead)
	copy(body, label.Append(id[:]))
	return append([]byte(archiveMagic), wire.Frame(archiveVersion, body)...)
}

func readArchiveHeader(path string) (id block.ArchiveID, label block.Label, err error) {
	f, err := os.Open(path)
	if err != nil {
		return id, label, err
	}
	defer f.Close()
	header := make([]byte, archiveHeaderSize)
	if _, err := io.ReadFull(f, header); err != nil || string(header[:len(archiveMagic)]) != archiveMagic {
		return id, label, errors.Join(wire.ErrDamaged, err)
	}
	body, err := wire.Unframe(archiveVersion, header[len(archiveMagic):])
	if err != nil {
		return id, label, err
	}
	if label, err = block.ParseLabel(body[len(id):][:block.LabelSize]); err != nil {
		err = errors.Join(wire.ErrDamaged, err)
	}
	return block.ArchiveID(body), label, err
}

func (b *Buffer) archivePath(id block.ArchiveID) string {
	name := id.String()
	return b.path(archivesDir, name[:1], name)
}

// ArchiveRoom returns how much room an archive of size bytes needs.
func ArchiveRoom(size int64) int64 { return archiveHeaderSize + size }

// Draft is an archive being written. Discard must follow, committed or not.
type Draft struct {
	buffer *Buffer
	file   *os.File
	sum    io.Writer
	hash   func([]byte) []byte
	size   int64
}

// NewDraft starts an archive, for which the caller has room.
func (b *Buffer) NewDraft() (*Draft, error) {
	f, err := os.CreateTemp(b.path(tempDir), "")
	if err != nil {
		return nil, err
	}
	sum := sha256.New()
	return &Draft{buffer: b, file: f, sum: sum, hash: sum.Sum}, nil
}

func (d *Draft) Write(p []byte) (int, error) {
	n, err := d.file.WriteAt(p, archiveHeaderSize+d.size)
	_, _ = d.sum.Write(p[:n])
	startWriteback(d.file, archiveHeaderSize+d.size, int64(n))
	d.size += int64(n)
	return n, err
}

var copyBuffers = sync.Pool{New: func() any { return new([128 << 10]byte) }}

// ReadFrom fills whole buffers, since a connection yields 16 KiB at a time and
// each write is a system call.
func (d *Draft) ReadFrom(r io.Reader) (total int64, err error) {
	buf := copyBuffers.Get().(*[128 << 10]byte)
	defer copyBuffers.Put(buf)
	for err == nil {
		var filled, n int
		for filled < len(buf) && err == nil {
			n, err = r.Read(buf[filled:])
			filled += n
		}
		if _, err := d.Write(buf[:filled]); err != nil {
			return total, err
		}
		total += int64(filled)
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return total, err
}

// Hash returns the SHA-256 of what was written.
func (d *Draft) Hash() archive.Hash { return archive.Hash(d.hash(nil)) }

// Discard removes what was not committed.
func (d *Draft) Discard() {
	_ = d.file.Close()
	_ = os.Remove(d.file.Name())
}

// Admit makes the draft a live, outgoing archive, and returns once that is
// durable. An archive that is known already keeps its number.
func (d *Draft) Admit(room *Room, id block.ArchiveID, vault archive.Vault, name archive.Name) error {
	known, found, err := d.buffer.Archive(id)
	if err != nil {
		return err
	}
	label := known.Label
	if !found {
		label = block.Label{Vault: vault, Name: name, Size: d.size, Number: d.buffer.nextNumber(vault), Arrived: time.Now().Unix()}
	}
	return d.commit(room, id, label, func(a *Archive) bool {
		if !a.exists() {
			a.Label = label
		}
		a.Life, a.Use = Live, Outgoing
		return true
	})
}

// Restore makes the draft the local copy of a gathered archive.
func (d *Draft) Restore(room *Room, gathered Archive) error {
	return d.commit(room, gathered.ID, gathered.Label, func(a *Archive) bool {
		if !a.exists() || a.Life == Purged || a.Local() {
			return false
		}
		a.Use = Cached
		return true
	})
}

func (d *Draft) commit(room *Room, id block.ArchiveID, label block.Label, take func(*Archive) bool) error {
	if d.size != label.Size || d.Hash() != label.Name.Hash {
		return block.ErrWrongContent
	}
	if _, err := d.file.WriteAt(archiveHeader(id, label), 0); err != nil {
		return err
	}
	// Syncing here leaves only the rename to be done under the lock.
	if err := d.file.Sync(); err != nil {
		return err
	}
	b, path := d.buffer, d.buffer.archivePath(id)
	b.write.Lock()
	defer b.write.Unlock()
	if a, _, err := b.Archive(id); err != nil || !take(&a) {
		return err
	}
	if err := atomicfile.MkdirAll(filepath.Dir(path)); err != nil {
		return err
	}
	if err := atomicfile.Commit(d.file, path); err != nil {
		return err
	}
	return b.changeArchivesLocked(room, []block.ArchiveID{id}, func(a *Archive) { take(a) })
}

// File is an open archive or block. It stays readable if it is evicted.
type File struct {
	*io.SectionReader
	io.Closer
}

// ErrNotLocal means that the gateway has no file for an archive or a block.
var ErrNotLocal = errors.New("it is not on the gateway")

// OpenArchive opens the content of a local archive.
func (b *Buffer) OpenArchive(a Archive) (*File, error) {
	if !a.Local() {
		return nil, ErrNotLocal
	}
	f, err := os.Open(b.archivePath(a.ID))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, errors.Join(ErrNotLocal, b.CheckArchive(a.ID))
	} else if err != nil {
		return nil, err
	}
	return &File{io.NewSectionReader(f, archiveHeaderSize, a.Label.Size), f}, nil
}

// ReadArchive is OpenArchive for a device's sake, which makes the archive more
// popular.
func (b *Buffer) ReadArchive(a Archive) (*File, error) {
	b.noteRead(archiveKey(a.ID))
	return b.OpenArchive(a)
}

// CheckArchive reads a local archive, and gives the file up if it is wrong.
// The archive is then gathered again or, if it never got offsite, unreachable,
// which tells its device to send it again.
func (b *Buffer) CheckArchive(id block.ArchiveID) error {
	a, _, err := b.Archive(id)
	if err != nil || !a.Local() {
		return err
	}
	if err = b.verifyArchive(a); !b.isLoss(err) {
		return err
	}
	// The file may have been evicted or replaced meanwhile, so look again.
	b.write.Lock()
	defer b.write.Unlock()
	if a, _, err = b.Archive(id); err != nil || !a.Local() {
		return err
	}
	if err = b.verifyArchive(a); !b.isLoss(err) {
		return err
	}
	b.log.Error().Err(err).Stringer("archive", a.Label.Name).Bool("offsite", a.Spare() >= 0).Msg("an archive on the gateway's disk is damaged")
	return b.changeArchivesLocked(nil, []block.ArchiveID{id}, func(a *Archive) { a.Use = Absent })
}

func (b *Buffer) verifyArchive(a Archive) error {
	f, err := os.Open(b.archivePath(a.ID))
	if err != nil {
		return err
	}
	defer f.Close()
	sum := sha256.New()
	if _, err := io.Copy(sum, io.NewSectionReader(f, archiveHeaderSize, a.Label.Size)); err != nil {
		return err
	}
	if archive.Hash(sum.Sum(nil)) != a.Label.Name.Hash {
		return fmt.Errorf("%w: %w", block.ErrBad, block.ErrWrongContent)
	}
	return nil
}

// isLoss reports whether err shows one file to be lost, and not the whole disk
// to be away.
func (b *Buffer) isLoss(err error) bool {
	if !block.IsLoss(err) {
		return false
	}
	probe, err := os.CreateTemp(b.path(tempDir), "")
	if err != nil {
		return false
	}
	return errors.Join(probe.Sync(), probe.Close(), os.Remove(probe.Name())) == nil
}
