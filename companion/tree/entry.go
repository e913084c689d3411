// Package tree is the format of a folder's listing in a snapshot, and the ways
// to walk one.
package tree

import (
	"encoding/binary"
	"math"
	"time"

	"github.com/porch-backup/porch/companion/pack"
)

// Type is the kind of an entry.
type Type uint8

// The types. Their numbers are stored.
const (
	File Type = iota + 1
	Dir
	Symlink
	FIFO
	CharDevice
	BlockDevice
	Socket
)

// Known reports whether t is one of those above.
func (t Type) Known() bool { return t >= File && t <= Socket }

func (t Type) String() string {
	names := [...]string{"unknown", "file", "folder", "symlink", "fifo", "character device", "block device", "socket"}
	if !t.Known() {
		t = 0
	}
	return names[t]
}

// Flags are facts about an entry. Their bits are stored.
type Flags uint32

// The flags.
const (
	// Sparse files took less space than their size.
	Sparse Flags = 1 << iota
	// Linked entries have other names. Those that share Device, Inode and
	// Changed are one file.
	Linked
	// MountPoint folders were the top of a file system.
	MountPoint
	// Unsettled files may have changed without their times showing it, so the
	// next backup must read them again.
	Unsettled
	// NoOwner entries come from a system without numeric owners.
	NoOwner
	// Stale entries were carried forward from an earlier snapshot, because this
	// backup could not read them. The device may have had something newer.
	// Everything inside a folder that was carried forward has the flag too.
	Stale
)

// The flags for the attributes of Windows, and for the hidden flag of macOS.
const (
	Hidden Flags = 1 << (12 + iota)
	System
	// AttributesKnown entries lack Hidden or System only if the file did. Version
	// 0.1.0 and other systems do not set it.
	AttributesKnown
)

// Time is a time stamp that holds whatever a file system can.
type Time struct {
	Seconds int64
	Nanos   uint32
}

// TimeOf converts t.
func TimeOf(t time.Time) Time { return Time{t.Unix(), uint32(t.Nanosecond())} }

// Time converts t.
func (t Time) Time() time.Time { return time.Unix(t.Seconds, int64(t.Nanos)) }

// Attribute is an extended attribute.
type Attribute struct{ Name, Value string }

// Entry is one name in a folder. Its strings are raw bytes.
type Entry struct {
	Name          string
	Type          Type
	Flags         Flags
	Mode          uint32 // permissions, with the set-ID and sticky bits
	UID, GID      uint32
	Modified      Time
	Changed       Time
	Inode, Device uint64 // Device only if Linked
	Major, Minor  uint32 // of a device
	Target        string // of a symlink
	Attributes    []Attribute
	Content       []pack.Blob // a file's chunks and holes, or a folder's listing
	AsOf          Time        // only if Stale: the time of the last backup that saw it
}

// MaxHole is the size of the longest hole. Longer ones take several.
const MaxHole = 1 << 31

// Is reports whether the entry has a flag.
func (e *Entry) Is(flag Flags) bool { return e.Flags&flag != 0 }

// Size returns the length of a file, and zero for anything else.
func (e *Entry) Size() (size int64) {
	if e.Type == File {
		for _, b := range e.Content {
			size += int64(b.Size)
		}
	}
	return size
}

// Append encodes the entry.
func (e *Entry) Append(dst []byte) []byte {
	dst = pack.AppendBytes(dst, e.Name)
	dst = pack.AppendNumbers(dst, uint32(e.Type), uint32(e.Flags), e.Mode, e.UID, e.GID)
	for _, t := range [...]Time{e.Modified, e.Changed} {
		dst = pack.AppendNumbers(binary.AppendVarint(dst, t.Seconds), t.Nanos)
	}
	dst = pack.AppendNumbers(dst, e.Inode, e.Device, uint64(e.Major), uint64(e.Minor))
	dst = pack.AppendNumbers(pack.AppendBytes(dst, e.Target), len(e.Attributes))
	for _, a := range e.Attributes {
		dst = pack.AppendBytes(pack.AppendBytes(dst, a.Name), a.Value)
	}
	dst = pack.AppendBlobs(dst, e.Content)
	if e.Is(Stale) {
		dst = pack.AppendNumbers(binary.AppendVarint(dst, e.AsOf.Seconds), e.AsOf.Nanos)
	}
	return dst
}

// ParseEntry reverses Entry.Append. It ignores bytes after the last field,
// which is how entries can grow.
func ParseEntry(data []byte) (*Entry, error) {
	s := pack.Scan(data)
	number := func() uint32 { return s.UpTo(math.MaxUint32) }
	stamp := func() Time { return Time{s.Int64(), s.UpTo(1e9 - 1)} }
	e := &Entry{
		Name: string(s.Bytes()), Type: Type(s.UpTo(math.MaxUint8)), Flags: Flags(number()),
		Mode: s.UpTo(0o7777), UID: number(), GID: number(), Modified: stamp(), Changed: stamp(),
		Inode: s.Uint64(), Device: s.Uint64(), Major: number(), Minor: number(), Target: string(s.Bytes()),
	}
	for range s.Count(2) {
		e.Attributes = append(e.Attributes, Attribute{string(s.Bytes()), string(s.Bytes())})
	}
	e.Content = s.Blobs(MaxHole)
	for _, b := range e.Content {
		isHoleInFile := b.IsHole() && e.Type == File
		s.Require(b.Size <= pack.MaxFrame || isHoleInFile)
	}
	// Version 0.1.0 keeps the flag and drops the time when it copies an entry.
	if e.Is(Stale) && s.More() {
		e.AsOf = stamp()
	}
	return e, s.Err()
}
