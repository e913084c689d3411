package buffer

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/fault"
	"github.com/porch-backup/porch/internal/oserr"
	"github.com/porch-backup/porch/internal/wire"
)

// An archive's file is a header of fixed size, then the archive.
const (
	archiveMagic      = "PORCHARC"
	archiveVersion    = 1
	archiveHeaderSize = 512
)

type archiveHeader struct {
	id    block.ArchiveID
	label block.Label
	crc   uint32
}

func (h archiveHeader) bytes() []byte {
	body := make([]byte, archiveHeaderSize-len(archiveMagic)-wire.FrameOverhead)
	copy(body, binary.BigEndian.AppendUint32(h.label.Append(h.id[:]), h.crc))
	return append([]byte(archiveMagic), wire.Frame(archiveVersion, body)...)
}

func readArchiveHeader(f io.ReaderAt) (h archiveHeader, err error) {
	raw := make([]byte, archiveHeaderSize)
	if _, err := f.ReadAt(raw, 0); err != nil || string(raw[:len(archiveMagic)]) != archiveMagic {
		return h, errors.Join(wire.ErrDamaged, err)
	}
	body, err := wire.Unframe(archiveVersion, raw[len(archiveMagic):])
	if err != nil {
		return h, err
	}
	h.id = block.ArchiveID(body)
	body = body[len(h.id):]
	if h.label, err = block.ParseLabel(body[:block.LabelSize]); err != nil {
		err = errors.Join(wire.ErrDamaged, err)
	}
	h.crc = binary.BigEndian.Uint32(body[block.LabelSize:])
	return h, err
}

func (b *Buffer) archivePath(id block.ArchiveID) string {
	name := id.String()
	return b.path(archivesDir, name[:1], name)
}

// ArchiveRoom returns how much room an archive of size bytes needs.
func ArchiveRoom(size int64) int64 { return archiveHeaderSize + size }

// File is an open archive or block. It stays readable if it is evicted.
type File struct {
	*io.SectionReader
	io.Closer
}

// Checked reads an archive from its start, and ends in archive.ErrWrongContent
// if it has rotted.
func (f *File) Checked() io.Reader {
	whole, _, _ := f.Outer()
	h, _ := readArchiveHeader(whole) // without a header the check fails
	return archive.Checked(io.NewSectionReader(f, 0, f.Size()), f.Size(), h.crc)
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
	} else if oserr.Damaged(err) {
		return nil, errors.Join(err, b.CheckArchive(a.ID))
	} else if err != nil {
		return nil, err
	}
	return &File{io.NewSectionReader(fault.Reads(f), archiveHeaderSize, a.Label.Size), f}, nil
}

// shortReadNotifier calls failed when a read returns fewer bytes than were asked for.
type shortReadNotifier struct {
	io.ReaderAt
	failed func()
}

func (w shortReadNotifier) ReadAt(p []byte, offset int64) (int, error) {
	n, err := w.ReaderAt.ReadAt(p, offset)
	if n < len(p) {
		w.failed()
	}
	return n, err
}

// ReadArchive is OpenArchive for a device's read, which counts towards keeping the
// file cached. A read that fails has the file checked, so that the device's next try
// gathers a good copy. An only copy is left alone, for the sake of its intact parts.
func (b *Buffer) ReadArchive(a Archive) (*File, error) {
	b.noteRead(archiveKey(a.ID))
	f, err := b.OpenArchive(a)
	if err == nil && a.replaceable() {
		whole, offset, size := f.Outer()
		f.SectionReader = io.NewSectionReader(shortReadNotifier{whole, func() { _ = b.CheckArchive(a.ID) }}, offset, size)
	}
	return f, err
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
	path := b.archivePath(id)
	if !a.replaceable() && oserr.Damaged(err) {
		// No wrong byte was seen, and the only copy may read again on another day.
		_ = os.Rename(path, path+".unreadable")
	}
	return b.changeArchivesLocked(nil, []block.ArchiveID{id}, func(a *Archive) { a.Use = Absent })
}

// verifyArchive tries the CRC first. Only the hash can prove an archive bad, since
// it may be the header that has rotted; that is then written again.
func (b *Buffer) verifyArchive(a Archive) error {
	f, err := os.OpenFile(b.archivePath(a.ID), os.O_RDWR, 0)
	if err != nil {
		return err
	}
	defer f.Close()
	content := &File{io.NewSectionReader(fault.Reads(f), archiveHeaderSize, a.Label.Size), f}
	if _, err := io.Copy(io.Discard, content.Checked()); !errors.Is(err, archive.ErrWrongContent) {
		return err
	}
	if _, err := readArchiveHeader(fault.Reads(f)); errors.Is(err, wire.ErrNewer) {
		return err
	}
	sum := archive.NewSum()
	if _, err := io.Copy(sum, content); err != nil {
		return err
	}
	if sum.Hash() != a.Label.Name.Hash {
		return fmt.Errorf("%w: %w", block.ErrBad, archive.ErrWrongContent)
	}
	if _, err := f.WriteAt(archiveHeader{a.ID, a.Label, sum.CRC()}.bytes(), 0); err != nil {
		return err
	}
	return fault.Sync(f)
}
