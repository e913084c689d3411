package hold

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"github.com/porch-backup/porch/internal/atomicfile"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/fault"
	"github.com/porch-backup/porch/internal/wire"
)

// Folder is the one subfolder in which everything lives, so that any folder can
// be offered.
const Folder = "porch-blocks"

const (
	markerName   = "scrub"
	incomingName = "incoming"
	formatV1     = 1
)

// blockStore is the folder of held blocks.
type blockStore struct {
	dir    block.Dir
	digest block.Digest
}

func blocksIn(dir string) block.Dir { return block.Dir(filepath.Join(dir, Folder)) }

func (s *blockStore) path(name string) string { return filepath.Join(string(s.dir), name) }

func create(dir string) error {
	s := blockStore{dir: blocksIn(dir)}
	if _, err := s.marker(); !errors.Is(err, errAbsent) {
		return err
	}
	if err := atomicfile.MkdirAll(string(s.dir)); err != nil {
		return err
	}
	return s.mark(marker{})
}

// errAbsent means that the offered folder is not there. An unplugged disk
// leaves an empty mount point, which must not pass for blocks that were lost.
var errAbsent = errors.New("the folder of held blocks is missing; plug its disk in, or run `porch hold` again to start an empty one")

// marker shows that the folder is there, and how far its scrub has come.
type marker struct {
	Scrubbed block.ID `cbor:"1,keyasint"`
	Finished int64    `cbor:"2,keyasint"` // when the last whole pass ended, in Unix seconds
}

func (s *blockStore) marker() (marker, error) {
	m, err := wire.Load[marker](s.path(markerName), formatV1)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return m, fmt.Errorf("%s: %w", s.dir, errAbsent)
	case errors.Is(err, wire.ErrDamaged):
		return marker{}, nil
	}
	return m, err
}

func (s *blockStore) mark(m marker) error { return wire.Save(s.path(markerName), formatV1, m) }

func open(dir string) (*blockStore, error) {
	s := &blockStore{dir: blocksIn(dir)}
	if _, err := s.marker(); err != nil {
		return nil, err
	}
	return s, s.recount()
}

// recount recomputes the digest of the blocks, and makes every name durable.
// A run that was killed may have put a
// block in place without that, and the gateway is about to hear of it.
func (s *blockStore) recount() error {
	// The blocks on a disk that has become read-only can still be handed back.
	if err := atomicfile.SyncTree(string(s.dir)); err != nil && !errors.Is(err, syscall.EROFS) {
		return err
	}
	s.digest = block.Digest{}
	for id, err := range s.dir.All() {
		if err != nil {
			return err
		}
		s.digest.Toggle(id)
	}
	return nil
}

func (s *blockStore) has(id block.ID) bool {
	_, err := os.Lstat(s.dir.Path(id))
	return err == nil
}

// store verifies and syncs a block, and returns its header.
func (s *blockStore) store(id block.ID, file io.Reader) (block.Header, error) {
	f, err := os.OpenFile(s.path(incomingName), os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return block.Header{}, err
	}
	had := s.has(id)
	h, err := block.Verify(io.TeeReader(file, f), id)
	if err == nil {
		err = s.dir.Commit(f, id)
	}
	if err != nil {
		_ = f.Close()
		_ = os.Remove(f.Name())
	} else if !had {
		s.digest.Toggle(id)
	}
	return h, err
}

// verify reads a whole block. One that is missing or unreadable is as bad as
// one that is wrong, provided that its disk is still there.
func (s *blockStore) verify(id block.ID) (block.Header, error) {
	var h block.Header
	f, err := os.Open(s.dir.Path(id))
	if err == nil {
		h, err = block.Verify(fault.Reads(f), id)
		_ = f.Close()
	}
	if err == nil || errors.Is(err, wire.ErrNewer) {
		return h, err
	}
	if _, absent := s.marker(); absent != nil {
		return h, absent
	}
	if block.IsLoss(err) {
		err = fmt.Errorf("%w: %w", block.ErrBad, err)
	}
	return h, err
}

func (s *blockStore) remove(id block.ID) error {
	had := s.has(id)
	err := s.dir.Remove(id)
	if err == nil && had {
		s.digest.Toggle(id)
	}
	return err
}

// removeBad removes a block durably, if the disk allows. A bad block that a power cut
// brought back would be reported as held again, from its header alone.
func (s *blockStore) removeBad(id block.ID) {
	if s.remove(id) == nil {
		_ = atomicfile.SyncDir(filepath.Dir(s.dir.Path(id))) // its rebuilding must not wait for this disk
	}
}

// Usage returns how many blocks an offered folder holds, and their size.
func Usage(dir string) (blocks int, bytes int64, err error) {
	s := blockStore{dir: blocksIn(dir)}
	if _, err := s.marker(); err != nil {
		return 0, 0, err
	}
	for id, err := range s.dir.All() {
		if err != nil {
			return 0, 0, err
		}
		if info, err := os.Stat(s.dir.Path(id)); err == nil {
			blocks++
			bytes += info.Size()
		}
	}
	return blocks, bytes, nil
}
