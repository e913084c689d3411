package sharing

import (
	"encoding/binary"
	"strings"

	"github.com/porch-backup/porch/companion/pack"
	"github.com/porch-backup/porch/internal/album"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/identity"
)

// What an album may cost its reader's computer.
const (
	maxContents         = 32 << 20 // bytes
	maxContentsArchives = 160
	maxEntries          = 200_000
	maxPath             = 4096
	maxDepth            = 128
	maxChunk            = 512 << 10
)

// piece is a chunk of a file, or a thumbnail, and where it is.
//
// Each has a key of its own, which only the table of contents reveals. So a later version
// can reuse an archive without opening to its readers the files that it has dropped.
type piece struct {
	key     identity.SealKey
	archive archive.Hash
	// offset is that of the sealed chunk, and size that of the open one.
	offset, size uint32
}

// open takes the piece out of its archive.
func (p piece) open(content []byte) ([]byte, error) {
	end := int64(p.offset) + int64(p.size) + identity.SealOverhead
	if end > int64(len(content)) {
		return nil, errMalformed
	}
	chunk, err := p.key.Open(content[p.offset:end], nil)
	if err != nil {
		return nil, errMalformed
	}
	return chunk, nil
}

// entry is a file or a folder. An album has nothing else, and no owners or permissions.
type entry struct {
	// path has slashes, and begins with the name of what was shared.
	path     string
	isFolder bool
	modified int64 // Unix seconds
	sum      archive.Hash
	chunks   []piece
	// thumbnail has one JPEG, or nothing.
	thumbnail []piece
}

func (e *entry) size() (size int64) {
	for _, p := range e.chunks {
		size += int64(p.size)
	}
	return size
}

// contents is an album's table of contents. A folder comes before what is in it.
type contents []*entry

func (c contents) totals() (files, bytes int64) {
	for _, e := range c {
		if !e.isFolder {
			files++
			bytes += e.size()
		}
	}
	return files, bytes
}

// archives returns those that the pieces are in, in the order of their first use.
func (c contents) archives() (hashes []archive.Hash, numbers map[archive.Hash]uint32) {
	numbers = map[archive.Hash]uint32{}
	for _, e := range c {
		for _, pieces := range [][]piece{e.chunks, e.thumbnail} {
			for _, p := range pieces {
				if _, seen := numbers[p.archive]; !seen {
					numbers[p.archive] = uint32(len(hashes))
					hashes = append(hashes, p.archive)
				}
			}
		}
	}
	return hashes, numbers
}

const (
	typeFile   = 1
	typeFolder = 2
)

func (c contents) encode() []byte {
	hashes, numbers := c.archives()
	out := pack.AppendNumbers(nil, len(hashes))
	for _, hash := range hashes {
		out = append(out, hash[:]...)
	}
	out = pack.AppendNumbers(out, len(c))
	for _, e := range c {
		out = pack.AppendBytes(out, e.path)
		if e.isFolder {
			out = pack.AppendNumbers(out, typeFolder)
			continue
		}
		out = append(binary.AppendVarint(pack.AppendNumbers(out, typeFile), e.modified), e.sum[:]...)
		for _, pieces := range [][]piece{e.chunks, e.thumbnail} {
			out = pack.AppendNumbers(out, len(pieces))
			for _, p := range pieces {
				out = pack.AppendNumbers(append(out, p.key[:]...), numbers[p.archive], p.offset, p.size)
			}
		}
	}
	return out
}

// parseContents refuses a table in which any path could lead out of the album's one top folder.
func parseContents(data []byte) (contents, error) {
	s := pack.Scan(data)
	hashes := make([]archive.Hash, s.Count(len(archive.Hash{})))
	for i := range hashes {
		hashes[i] = archive.Hash(s.ID())
	}
	pieces := func() (list []piece) {
		for range s.Count(len(identity.SealKey{}) + 3) {
			key := identity.SealKey(s.ID())
			number := s.Uint64()
			p := piece{key: key, offset: s.UpTo(album.MaxArchiveSize), size: s.UpTo(maxChunk)}
			if s.Require(number < uint64(len(hashes)) && p.size > 0); s.Err() != nil {
				return nil
			}
			p.archive = hashes[number]
			list = append(list, p)
		}
		return list
	}
	count := s.Count(3)
	if count == 0 || count > maxEntries {
		return nil, errMalformed
	}
	c := make(contents, count)
	isFolder := map[string]bool{}
	for i := range c {
		e := &entry{path: string(s.Bytes())}
		kind := s.Uint64()
		e.isFolder = kind == typeFolder
		if !e.isFolder {
			s.Require(kind == typeFile)
			e.modified = s.Int64()
			e.sum = archive.Hash(s.ID())
			e.chunks = pieces()
			e.thumbnail = pieces()
		}
		parent, name := splitPath(e.path)
		_, repeated := isFolder[e.path]
		isTop := i == 0 && name == e.path
		placed := isTop || isFolder[parent]
		if s.Err() != nil || repeated || !placed || !isPlainName(name) || !fitsLimits(e.path) || len(e.thumbnail) > 1 {
			return nil, errMalformed
		}
		isFolder[e.path] = e.isFolder
		c[i] = e
	}
	return c, nil
}

func splitPath(path string) (parent, name string) {
	slash := strings.LastIndexByte(path, '/')
	return path[:max(slash, 0)], path[slash+1:]
}

func isPlainName(name string) bool {
	return name != "" && name != "." && name != ".." && !strings.ContainsRune(name, 0)
}

func fitsLimits(path string) bool { return len(path) <= maxPath && strings.Count(path, "/") < maxDepth }
