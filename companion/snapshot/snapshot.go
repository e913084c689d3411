// Package snapshot stores, lists, chooses and compares a vault's snapshots.
package snapshot

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/porch-backup/porch/companion/pack"
	"github.com/porch-backup/porch/companion/vault"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/wire"
)

// Source is a folder or file that was backed up. Both fields are raw bytes.
type Source struct {
	Name string // at the top of the snapshot
	Path string // on the device
}

// Snapshot is the state of some sources at one time.
type Snapshot struct {
	// Sequence orders snapshots, which a wrong clock must not.
	Sequence uint64
	Time     time.Time
	Sources  []Source    // in order of Path
	Root     []pack.Blob // the listing of the sources, by Name
	// A checkpoint is of a backup that had not finished. Where that had not
	// yet looked, it has what the snapshot before it had.
	Checkpoint bool
	Files      int64
	Bytes      int64
	Problems   int64 // things that could not be read

	Archive archive.Info // where it is stored
}

// record is the stored form of a Snapshot.
type record struct {
	Sequence   uint64      `cbor:"1,keyasint"`
	Time       int64       `cbor:"2,keyasint"`
	Sources    [][2][]byte `cbor:"3,keyasint"`
	Root       []byte      `cbor:"4,keyasint"`
	Checkpoint bool        `cbor:"5,keyasint,omitempty"`
	Files      int64       `cbor:"6,keyasint"`
	Bytes      int64       `cbor:"7,keyasint"`
	Problems   int64       `cbor:"8,keyasint,omitempty"`
}

// MaxSources bounds the sources of one snapshot.
const MaxSources = wire.MaxItems

// Save stores s, and notes where. All that it refers to must be durable.
func (s *Snapshot) Save(ctx context.Context, v *vault.Vault) (err error) {
	r := record{s.Sequence, s.Time.UnixNano(), nil, pack.AppendBlobs(nil, s.Root), s.Checkpoint, s.Files, s.Bytes, s.Problems}
	for _, source := range s.Sources {
		r.Sources = append(r.Sources, [2][]byte{[]byte(source.Name), []byte(source.Path)})
	}
	s.Archive.Name, err = v.PutDocument(ctx, archive.Snapshots, wire.Encode(r))
	return err
}

func parse(document []byte) (*Snapshot, error) {
	r, err := wire.Decode[record](document)
	if err != nil {
		return nil, pack.ErrDamaged
	}
	root := pack.Scan(r.Root)
	s := &Snapshot{
		Sequence: r.Sequence, Time: time.Unix(0, r.Time), Root: root.Blobs(pack.MaxFrame),
		Checkpoint: r.Checkpoint, Files: r.Files, Bytes: r.Bytes, Problems: r.Problems,
	}
	for _, source := range r.Sources {
		s.Sources = append(s.Sources, Source{string(source[0]), string(source[1])})
	}
	return s, root.Err()
}

// ID returns the name by which people know the snapshot in an archive.
func ID(name archive.Name) string { return name.Hash.String()[:12] }

// ID returns the name by which people know s.
func (s *Snapshot) ID() string { return ID(s.Archive.Name) }

// Paths returns the paths of the sources.
func (s *Snapshot) Paths() []string {
	paths := make([]string, len(s.Sources))
	for i, source := range s.Sources {
		paths[i] = source.Path
	}
	return paths
}

// Series is equal for snapshots of the same sources.
func (s *Snapshot) Series() string { return strings.Join(s.Paths(), "\x00") }

// Unreadable is a snapshot that is listed and cannot be opened.
type Unreadable struct {
	Name archive.Name
	Err  error
}

func (u Unreadable) Error() string {
	return fmt.Sprintf("snapshot %s cannot be read: %v", ID(u.Name), u.Err)
}

// List reads a vault's snapshots, oldest first.
func List(ctx context.Context, v *vault.Vault) (list []*Snapshot, unreadable []Unreadable, err error) {
	for _, a := range v.Archives(archive.Snapshots) {
		var s *Snapshot
		document, err := v.Document(ctx, a)
		if err == nil {
			s, err = parse(document)
		}
		switch {
		case err == nil:
			s.Archive = a
			list = append(list, s)
		case vault.IsLoss(err):
			unreadable = append(unreadable, Unreadable{a.Name, err})
		default:
			return nil, nil, fmt.Errorf("reading snapshot %s: %w", ID(a.Name), err)
		}
	}
	slices.SortStableFunc(list, func(a, b *Snapshot) int { return cmp.Compare(a.Sequence, b.Sequence) })
	return list, unreadable, nil
}
