package delta

import (
	"crypto/cipher"
	"crypto/rand"
	"encoding/binary"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"github.com/gofrs/flock"

	"github.com/porch-backup/porch/companion/pack"
)

// The cache is a ring of segments, each a file of sealed sketches and a file of
// short heads that locate them. It takes 0.45% of the data that it covers, and
// when it is full the oldest segment goes.
const (
	maxSegments    = 32
	segmentBytes   = 16 << 20
	segmentRecords = 1 << 12
	maxNumbers     = 1 << 32 / segmentRecords
	headBytes      = 8 + 4 + 4 + 4*anchorCount // start of the ID, offset, length, anchors
)

type span struct{ offset, length uint32 }

type segment struct {
	number        uint32
	bodies, heads *os.File
	spans         []span
	size          uint32
}

// Cache keeps the sketches of recently stored chunks. Losing it costs only
// larger uploads, so its failures are misses. A sketch is believed only if its
// seal opens: a false one would make a patch that nothing could check.
type Cache struct {
	dir  string
	aead cipher.AEAD
	load sync.Once

	mu       sync.RWMutex
	lock     *flock.Flock // nil while the cache is unusable
	segments []*segment
	byID     map[uint64]uint32 // to segment number * segmentRecords + position
	byAnchor map[uint32]uint32
}

// NewCache uses the folder dir from the first time it is needed. An empty dir,
// or one that another process is using, makes a cache that remembers nothing.
func NewCache(dir string, key pack.Key) *Cache {
	return &Cache{dir: dir, aead: key.GCM(nil, "sketches"), byID: map[uint64]uint32{}, byAnchor: map[uint32]uint32{}}
}

func (c *Cache) open() {
	lock := flock.New(filepath.Join(c.dir, "lock"))
	if c.dir == "" || os.MkdirAll(c.dir, 0o700) != nil {
		return
	}
	if locked, _ := lock.TryLock(); !locked {
		return
	}
	c.lock = lock
	files, _ := os.ReadDir(c.dir)
	for _, f := range files {
		var number uint32
		if _, err := fmt.Sscanf(f.Name(), "%d", &number); err == nil && f.Name() == stem(number)+".heads" {
			c.openSegmentLocked(number)
		}
	}
}

// stem names a segment's files. Numbers that a reference could not tell apart
// get one name.
func stem(number uint32) string { return fmt.Sprintf("%08d", number%maxNumbers) }

func (c *Cache) openSegmentLocked(number uint32) *segment {
	stem := filepath.Join(c.dir, stem(number))
	s := &segment{number: number}
	// A file that did not open is nil, and every call on it fails.
	s.bodies, _ = os.OpenFile(stem+".bodies", os.O_RDWR|os.O_CREATE, 0o600)
	s.heads, _ = os.OpenFile(stem+".heads", os.O_RDWR|os.O_CREATE, 0o600)
	heads, _ := os.ReadFile(stem + ".heads")
	for ; len(heads) >= headBytes && len(s.spans) < segmentRecords; heads = heads[headBytes:] {
		c.noteLocked(s, heads[:headBytes])
	}
	c.segments = append(c.segments, s)
	if len(c.segments) > maxSegments {
		c.dropOldestLocked()
	}
	return s
}

func (c *Cache) noteLocked(s *segment, head []byte) {
	ref := s.number*segmentRecords + uint32(len(s.spans))
	at := span{binary.BigEndian.Uint32(head[8:]) % segmentBytes, binary.BigEndian.Uint32(head[12:]) % (1 << 16)}
	s.spans = append(s.spans, at)
	s.size = at.offset + at.length
	c.byID[binary.BigEndian.Uint64(head)] = ref
	for raw := range slices.Chunk(head[16:], 4) {
		c.byAnchor[binary.BigEndian.Uint32(raw)] = ref
	}
}

func (c *Cache) dropOldestLocked() {
	s := c.segments[0]
	c.segments = c.segments[1:]
	for _, f := range []*os.File{s.heads, s.bodies} {
		if f.Close() == nil {
			_ = os.Remove(f.Name())
		}
	}
	maps.DeleteFunc(c.byID, func(_ uint64, ref uint32) bool { return ref/segmentRecords == s.number })
	maps.DeleteFunc(c.byAnchor, func(_, ref uint32) bool { return ref/segmentRecords == s.number })
}

// Close releases the folder.
func (c *Cache) Close() {
	for _, s := range c.segments {
		_, _ = s.heads.Close(), s.bodies.Close()
	}
	if c.lock != nil {
		_ = c.lock.Close()
	}
}

func shortID(id pack.ID) uint64 { return binary.BigEndian.Uint64(id[:]) }

// remember adds a sketch, unless the cache has it and will for a good while.
func (c *Cache) remember(k sketch) {
	c.load.Do(c.open)
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.lock == nil {
		return
	}
	if len(c.segments) == 0 {
		c.openSegmentLocked(0)
	}
	s := c.segments[len(c.segments)-1]
	if ref, ok := c.byID[shortID(k.ID)]; ok && s.number-ref/segmentRecords < maxSegments/2 {
		if _, ok := c.readLocked(ref); ok {
			return
		}
	}
	if len(s.spans) == segmentRecords || s.size >= segmentBytes {
		number := (s.number + 1) % maxNumbers
		for number == 0 && len(c.segments) > 0 {
			c.dropOldestLocked()
		}
		s = c.openSegmentLocked(number)
	}
	nonce := make([]byte, c.aead.NonceSize())
	_, _ = rand.Read(nonce) // never fails
	body := c.aead.Seal(nonce, nonce, k.encode(), nil)
	head := append(make([]byte, 0, headBytes), k.ID[:8]...)
	for _, n := range append([]uint32{s.size, uint32(len(body))}, k.anchors()...) {
		head = binary.BigEndian.AppendUint32(head, n)
	}
	if _, err := s.bodies.WriteAt(body, int64(s.size)); err != nil {
		return
	}
	if _, err := s.heads.WriteAt(head[:headBytes], int64(len(s.spans)*headBytes)); err == nil {
		c.noteLocked(s, head[:headBytes])
	}
}

func (c *Cache) readLocked(ref uint32) (sketch, bool) {
	i := slices.IndexFunc(c.segments, func(s *segment) bool { return s.number == ref/segmentRecords })
	if i < 0 {
		return sketch{}, false
	}
	s := c.segments[i]
	n := c.aead.NonceSize()
	at := s.spans[ref%segmentRecords]
	body := make([]byte, at.length)
	if _, err := s.bodies.ReadAt(body, int64(at.offset)); err != nil || len(body) < n {
		return sketch{}, false
	}
	plain, err := c.aead.Open(body[n:n], body[:n], body[n:], nil)
	return decodeSketch(plain), err == nil
}

// maxBases bounds the sketches that one chunk is compared with, for each way of
// finding them.
const maxBases = 8

// bases returns candidates for k to be patched against: first the sketches of the
// given chunks, which named counts, and then those that have an anchor within k.
func (c *Cache) bases(k sketch, chunks []pack.Blob) (bases []sketch, named int) {
	c.load.Do(c.open)
	c.mu.RLock()
	defer c.mu.RUnlock()
	var tried []uint32
	try := func(ref uint32, ok bool) {
		if ok && !slices.Contains(tried, ref) && len(bases) < named+maxBases {
			tried = append(tried, ref)
			if base, ok := c.readLocked(ref); ok && base.ID != k.ID {
				bases = append(bases, base)
			}
		}
	}
	for _, b := range chunks {
		ref, ok := c.byID[shortID(b.ID)]
		try(ref, ok)
	}
	named = len(bases)
	for _, p := range k.pieces {
		ref, ok := c.byAnchor[anchor(p)]
		try(ref, ok)
	}
	return bases, named
}
