package buffer

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/atomicfile"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/fault"
)

// Draft is an archive being written. Discard must follow, committed or not.
type Draft struct {
	buffer *Buffer
	file   *os.File
	sum    *archive.Sum
	size   int64
}

// NewDraft starts an archive, for which the caller has room.
func (b *Buffer) NewDraft() (*Draft, error) {
	f, err := os.CreateTemp(b.path(tempDir), "")
	if err != nil {
		return nil, err
	}
	return &Draft{buffer: b, file: f, sum: archive.NewSum()}, nil
}

func (d *Draft) Write(p []byte) (int, error) {
	n, err := d.file.WriteAt(p, archiveHeaderSize+d.size)
	_, _ = d.sum.Write(p[:n])
	startWriteback(d.file, archiveHeaderSize+d.size, int64(n))
	d.size += int64(n)
	return n, err
}

var copyBuffers = sync.Pool{New: func() any { return new([256 << 10]byte) }}

// ReadFrom fills whole buffers, since a connection yields 16 KiB at a time and
// each write is a system call. Writes that end on a round offset let the kernel
// cache the file in large pages.
func (d *Draft) ReadFrom(r io.Reader) (total int64, err error) {
	buf := copyBuffers.Get().(*[256 << 10]byte)
	defer copyBuffers.Put(buf)
	for err == nil {
		var filled, n int
		aligned := len(buf) - int((archiveHeaderSize+d.size)%int64(len(buf)))
		for filled < aligned && err == nil {
			n, err = r.Read(buf[filled:aligned])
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
func (d *Draft) Hash() archive.Hash { return d.sum.Hash() }

// Discard removes what was not committed.
func (d *Draft) Discard() {
	if d.file != nil {
		_ = d.file.Close()
		_ = os.Remove(d.file.Name())
	}
}

// Detach turns the draft into a temporary file that is in no record, if it has the content
// that label names. The file takes its share of room with it. Closing it deletes it.
func (d *Draft) Detach(room *Room, label block.Label) (*File, error) {
	if !d.matches(label) {
		return nil, archive.ErrWrongContent
	}
	temp := temporaryFile{d.file, room.split(onDisk(ArchiveRoom(d.size)))}
	d.file = nil
	return &File{io.NewSectionReader(temp.file, archiveHeaderSize, d.size), temp}, nil
}

type temporaryFile struct {
	file *os.File
	room *Room
}

func (t temporaryFile) Close() error {
	defer t.room.Release()
	return errors.Join(t.file.Close(), os.Remove(t.file.Name()))
}

func (d *Draft) matches(label block.Label) bool {
	return d.size == label.Size && d.Hash() == label.Name.Hash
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
		a.Life = Live
		a.Use = Outgoing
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

// commit moves the file into place and records it, if take agrees. take is called twice:
// on a copy of the record to decide, and then on the record itself.
func (d *Draft) commit(room *Room, id block.ArchiveID, label block.Label, take func(*Archive) bool) error {
	if !d.matches(label) {
		return archive.ErrWrongContent
	}
	if _, err := d.file.WriteAt(archiveHeader{id, label, d.sum.CRC()}.bytes(), 0); err != nil {
		return err
	}
	// Syncing here leaves only the rename to be done under the lock.
	if err := errors.Join(fault.Sync(d.file), d.file.Close()); err != nil {
		return d.buffer.noteWrite(err)
	}
	b := d.buffer
	path := b.archivePath(id)
	b.write.Lock()
	defer b.write.Unlock()
	if a, _, err := b.Archive(id); err != nil || !take(&a) {
		return err
	}
	if err := atomicfile.MkdirAll(filepath.Dir(path)); err != nil {
		return err
	}
	if err := os.Rename(d.file.Name(), path); err != nil {
		return err
	}
	if err := atomicfile.SyncDir(filepath.Dir(path)); err != nil {
		return err
	}
	return b.changeArchivesLocked(room, []block.ArchiveID{id}, func(a *Archive) { take(a) })
}
