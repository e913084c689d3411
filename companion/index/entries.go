package index

import (
	"encoding/binary"
	"hash/crc32"
	"io"

	"github.com/porch-backup/porch/companion/pack"
)

// entry is one stored copy of a blob. Its size is zero if it could not be read back.
type entry struct {
	id       pack.ID
	location uint32 // a frame's number, or patchBit and a patch's number
	offset   uint32 // within the frame
	size     uint32
}

const (
	patchBit = 1 << 31

	entryBytes    = len(pack.ID{}) + 4*4 // with a checksum
	pageEntries   = 1 << 12
	residentPages = 4 // a small vault never touches the scratch file
)

// Scratch is a file that lasts as long as an index.
type Scratch interface {
	io.ReaderAt
	io.WriterAt
}

// entries is a list that only grows. It sits in pages, so growing needs no second
// copy, and full pages go to a scratch file if there is one that takes them.
type entries struct {
	pages   [][]byte // nil for those in the file
	count   uint32
	scratch Scratch
}

func position(n uint32) int64 { return int64(n) * int64(entryBytes) }

func (l *entries) append(e entry) {
	if l.count%pageEntries == 0 {
		l.pages = append(l.pages, l.freePage())
	}
	page := &l.pages[len(l.pages)-1]
	raw := append((*page)[len(*page):], e.id[:]...)
	for _, n := range [...]uint32{e.location, e.offset, e.size} {
		raw = binary.LittleEndian.AppendUint32(raw, n)
	}
	binary.LittleEndian.AppendUint32(raw, crc32.ChecksumIEEE(raw)+l.count)
	*page = (*page)[:len(*page)+entryBytes]
	l.count++
}

func (l *entries) freePage() []byte {
	if last := len(l.pages) - 1; last >= residentPages && l.scratch != nil {
		page := l.pages[last]
		if _, err := l.scratch.WriteAt(page, position(l.count-pageEntries)); err == nil {
			l.pages[last] = nil
			return page[:0]
		}
	}
	return make([]byte, 0, pageEntries*entryBytes)
}

func decode(raw []byte) entry {
	number := func(i int) uint32 { return binary.LittleEndian.Uint32(raw[len(pack.ID{})+4*i:]) }
	return entry{pack.ID(raw), number(0), number(1), number(2)}
}

// readBack fills raw with the entries from n on, and blanks those that are wrong.
func (l *entries) readBack(n uint32, raw []byte) []byte {
	_, _ = l.scratch.ReadAt(raw, position(n)) // a failed read shows as wrong checksums
	for rest := raw; len(rest) > 0; rest, n = rest[entryBytes:], n+1 {
		if crc32.ChecksumIEEE(rest[:entryBytes-4])+n != binary.LittleEndian.Uint32(rest[entryBytes-4:]) {
			clear(rest[:entryBytes])
		}
	}
	return raw
}

func (l *entries) at(n uint32) entry {
	if page := l.pages[n/pageEntries]; page != nil {
		return decode(page[position(n%pageEntries):])
	}
	return decode(l.readBack(n, make([]byte, entryBytes)))
}

func (l *entries) all(yield func(uint32, entry) bool) {
	var n uint32
	var spare []byte
	for _, page := range l.pages {
		if page == nil {
			if spare == nil {
				spare = make([]byte, pageEntries*entryBytes)
			}
			page = l.readBack(n, spare)
		}
		for ; len(page) > 0; page, n = page[entryBytes:], n+1 {
			if !yield(n, decode(page)) {
				return
			}
		}
	}
}
