package backup

import (
	"bufio"
	"crypto/sha256"
	"os"
	"sync"
	"time"

	"github.com/porch-backup/porch/companion/pack"
	"github.com/porch-backup/porch/companion/tree"
	"github.com/porch-backup/porch/internal/wire"
)

const (
	journalVersion = 1
	journalDelay   = 50 * time.Millisecond
	olderSuffix    = ".old"
)

type pathKey [16]byte

func keyOf(path string) pathKey {
	sum := sha256.Sum256([]byte(path))
	return pathKey(sum[:])
}

// journal notes the files read since the last two checkpoints, so that a backup
// that was killed need not read them again. A note is believed only if the file
// is unchanged and the vault has its chunks, so the journal may be lost or cut
// short at any point, and its failures are ignored.
type journal struct {
	path    string
	earlier map[pathKey][]byte

	mu      sync.Mutex
	file    *os.File
	buffer  *bufio.Writer
	scratch []byte
}

// openJournal reads what earlier runs noted. An empty path notes nothing.
func openJournal(path string) *journal {
	j := &journal{path: path, earlier: map[pathKey][]byte{}}
	if path == "" {
		return j
	}
	j.load(path + olderSuffix)
	intact := j.load(path)
	_ = os.Truncate(path, intact) // new notes must not follow a torn one
	j.openLocked()
	return j
}

// load reads the notes in a file, and returns the length of its intact part.
func (j *journal) load(path string) (intact int64) {
	data, _ := os.ReadFile(path)
	for s := pack.Scan(data); s.More(); {
		frame := s.Bytes()
		note, err := wire.Unframe(journalVersion, frame)
		if err != nil || len(note) < len(pathKey{}) {
			break
		}
		j.earlier[pathKey(note)] = note[len(pathKey{}):]
		intact += int64(len(pack.AppendNumbers(nil, len(frame))) + len(frame))
	}
	return intact
}

func (j *journal) openLocked() {
	var err error
	if j.file, err = os.OpenFile(j.path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600); err == nil {
		j.buffer = bufio.NewWriterSize(j.file, 64<<10)
	}
}

func (j *journal) find(path string) *tree.Entry {
	if len(j.earlier) == 0 {
		return nil
	}
	e, err := tree.ParseEntry(j.earlier[keyOf(path)])
	if err != nil {
		return nil
	}
	return e
}

func (j *journal) add(path string, e *tree.Entry) {
	key := keyOf(path)
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.buffer == nil {
		return
	}
	if j.buffer.Buffered() == 0 {
		time.AfterFunc(journalDelay, j.flush)
	}
	j.scratch = e.Append(append(j.scratch[:0], key[:]...))
	_, _ = j.buffer.Write(pack.AppendBytes(j.buffer.AvailableBuffer(), wire.Frame(journalVersion, j.scratch)))
}

func (j *journal) flush() {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.buffer != nil {
		_ = j.buffer.Flush()
	}
}

func (j *journal) closeLocked() {
	if j.buffer != nil {
		_ = j.buffer.Flush()
		_ = j.file.Close()
		j.buffer = nil
	}
}

// rotate follows a checkpoint. The notes before it stay for one more round,
// since readers run ahead of what a checkpoint covers.
func (j *journal) rotate() {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.buffer != nil {
		j.closeLocked()
		_ = os.Rename(j.path, j.path+olderSuffix)
		j.openLocked()
	}
}

// close ends the journal, and removes it if the backup finished.
func (j *journal) close(finished bool) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.closeLocked()
	if finished && j.path != "" {
		_ = os.Remove(j.path)
		_ = os.Remove(j.path + olderSuffix)
	}
}
