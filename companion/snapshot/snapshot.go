// Package snapshot stores, lists, chooses and compares a vault's snapshots.
package snapshot

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/porch-backup/porch/companion/internal/lineage"
	"github.com/porch-backup/porch/companion/internal/pathcase"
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

	// Version 0.1.0 stored none of these.
	SourceFiles  []int64  // Files, for each of Sources
	SourceMounts [][]byte // for each of Sources, where the disk around it was mounted, if one was
	StaleFiles   int64    // of Files, those carried forward from an earlier snapshot
	CloudOnly    int64    // placeholders, whose content was not on the device
	Maker        lineage.Mark
	Plan         []byte // the device's schedule, for a recovery to bring back

	Archive archive.Info // where it is stored
	Foreign bool         // another computer made it, one of the two being a clone of the other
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

	SourceFiles  []int64      `cbor:"9,keyasint,omitempty"`
	StaleFiles   int64        `cbor:"10,keyasint,omitempty"`
	CloudOnly    int64        `cbor:"11,keyasint,omitempty"`
	Maker        lineage.Mark `cbor:"12,keyasint,omitempty"`
	Plan         []byte       `cbor:"13,keyasint,omitempty"`
	SourceMounts [][]byte     `cbor:"14,keyasint,omitempty"`
}

// MaxSources bounds the sources of one snapshot.
const MaxSources = wire.MaxItems

// Save stores s, and notes where. All that it refers to must be durable.
func (s *Snapshot) Save(ctx context.Context, v *vault.Vault) (err error) {
	r := record{
		Sequence: s.Sequence, Time: s.Time.UnixNano(), Root: pack.AppendBlobs(nil, s.Root),
		Checkpoint: s.Checkpoint, Files: s.Files, Bytes: s.Bytes, Problems: s.Problems,
		SourceFiles: s.SourceFiles, StaleFiles: s.StaleFiles, CloudOnly: s.CloudOnly, Maker: s.Maker, Plan: s.Plan,
		SourceMounts: s.SourceMounts,
	}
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
		SourceFiles: r.SourceFiles, StaleFiles: r.StaleFiles, CloudOnly: r.CloudOnly, Maker: r.Maker, Plan: r.Plan,
		SourceMounts: r.SourceMounts,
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

// Series is equal for one computer's snapshots of the same sources, however their
// paths were spelled.
func (s *Snapshot) Series() string {
	var keys []string
	for _, source := range s.Sources {
		keys = append(keys, pathcase.Key(source.Path))
	}
	slices.Sort(keys)
	keys = slices.Compact(keys)
	if s.Maker.Computer != 0 {
		keys = append(keys, fmt.Sprint(s.Maker.Computer))
	}
	return strings.Join(keys, "\x00")
}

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
	if v.Lineage != nil {
		own, shared := v.Lineage().Identify(Marks(list))
		for _, s := range list {
			s.Foreign = shared || s.Maker.Computer != own
		}
	}
	return list, unreadable, nil
}

// Marks says who made each snapshot of a list.
func Marks(list []*Snapshot) []lineage.Snapshot {
	marks := make([]lineage.Snapshot, len(list))
	for i, s := range list {
		marks[i] = lineage.Snapshot{Mark: s.Maker, Sequence: s.Sequence}
	}
	return marks
}
