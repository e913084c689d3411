package album

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"slices"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/block"
)

// What an album may cost a gateway.
const (
	// MaxArchives keeps a list within the largest archive of the smallest buffer.
	MaxArchives    = 16384
	MaxArchiveSize = 8 << 20
	MaxListSize    = int64(len(listMagic) + MaxArchives*entrySize)
)

const (
	listMagic = "PORCHLST\x01"
	entrySize = 32 + 16 + 4
)

// Entry is one archive of an album.
type Entry struct {
	Hash archive.Hash
	ID   block.ArchiveID
	Size uint32
}

// EncodeList sorts the entries, and returns their list.
func EncodeList(entries []Entry) []byte {
	slices.SortFunc(entries, func(a, b Entry) int { return bytes.Compare(a.Hash[:], b.Hash[:]) })
	list := append(make([]byte, 0, len(listMagic)+len(entries)*entrySize), listMagic...)
	for _, e := range slices.Compact(entries) {
		list = binary.BigEndian.AppendUint32(append(append(list, e.Hash[:]...), e.ID[:]...), e.Size)
	}
	return list
}

// List reads a list of archives in place, since a router cannot keep many in memory.
type List struct {
	from  io.ReaderAt
	count int
}

// ErrBadList marks a list that does not keep to the format.
var ErrBadList = errors.New("the album's list of archives is malformed")

// OpenList checks the beginning and the length of a list.
func OpenList(from io.ReaderAt, size int64) (List, error) {
	body := size - int64(len(listMagic))
	if body < 0 || size > MaxListSize || body%entrySize != 0 {
		return List{}, ErrBadList
	}
	magic := make([]byte, len(listMagic))
	if _, err := from.ReadAt(magic, 0); err != nil {
		return List{}, err
	}
	if string(magic) != listMagic {
		return List{}, ErrBadList
	}
	return List{from, int(body / entrySize)}, nil
}

// Len returns the number of archives.
func (l List) Len() int { return l.count }

// Entries returns up to limit entries from a position on.
func (l List) Entries(first, limit int) ([]Entry, error) {
	if first < 0 || first >= l.count {
		return nil, nil
	}
	raw := make([]byte, min(limit, l.count-first)*entrySize)
	if n, err := l.from.ReadAt(raw, int64(len(listMagic)+first*entrySize)); n < len(raw) {
		return nil, err
	}
	entries := make([]Entry, 0, len(raw)/entrySize)
	for field := range slices.Chunk(raw, entrySize) {
		e := Entry{archive.Hash(field), block.ArchiveID(field[32:]), binary.BigEndian.Uint32(field[48:])}
		if e.Size == 0 || e.Size > MaxArchiveSize {
			return nil, ErrBadList
		}
		entries = append(entries, e)
	}
	return entries, nil
}

// Find returns an archive's entry and position. The position is -1 if it is not listed.
func (l List) Find(hash archive.Hash) (Entry, int, error) {
	low, high := 0, l.count
	for low < high {
		middle := (low + high) / 2
		one, err := l.Entries(middle, 1)
		if err != nil {
			return Entry{}, -1, err
		}
		switch bytes.Compare(one[0].Hash[:], hash[:]) {
		case 0:
			return one[0], middle, nil
		case -1:
			low = middle + 1
		default:
			high = middle
		}
	}
	return Entry{}, -1, nil
}
