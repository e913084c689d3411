package phonebox

import (
	"encoding/binary"
	"slices"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
)

const logVersion = 1

// MaxLogSize bounds a log's archive, and the journal that it is made from.
const MaxLogSize = 256 << 10

// LogID is random.
type LogID uint64

// Log is the content of one log archive.
type Log struct {
	// A crash can store one journal twice. The two logs then have the same ID.
	ID LogID `cbor:"1,keyasint,omitempty"`
	// Previous is the log before this one, or 0.
	Previous LogID    `cbor:"2,keyasint,omitempty"`
	Config   *Config  `cbor:"3,keyasint,omitempty"`
	Records  []Record `cbor:"4,keyasint,omitempty"`
}

// Kind returns the kind of the log's archive. One with an upload counts as a snapshot,
// so that the gateway knows when the phone last backed up as it does for a computer.
func (l Log) Kind() archive.Kind {
	if slices.ContainsFunc(l.Records, func(r Record) bool { return r.Put != nil }) {
		return archive.Snapshots
	}
	return archive.Index
}

// IsLog reports whether a box's archives of this kind are logs.
func IsLog(kind archive.Kind) bool { return kind == archive.Snapshots || kind == archive.Index }

// Sealer seals the logs and the journal of one box.
type Sealer struct {
	key   identity.SealKey
	vault archive.Vault
}

// NewSealer returns the sealer of a box.
func NewSealer(home identity.SealKey, vault archive.Vault) Sealer {
	return Sealer{home.Subkey("phone log 1"), vault}
}

// Seal returns the content of a log's archive.
func (s Sealer) Seal(l Log) []byte {
	return s.key.Seal(wire.Frame(logVersion, wire.Encode(l)), []byte(s.vault))
}

// Open reverses Seal. It fails with wire.ErrDamaged or wire.ErrNewer.
func (s Sealer) Open(sealed []byte) (Log, error) {
	frame, err := s.key.Open(sealed, []byte(s.vault))
	if err != nil {
		return Log{}, wire.ErrDamaged
	}
	body, err := wire.Unframe(logVersion, frame)
	if err != nil {
		return Log{}, err
	}
	l, err := wire.Decode[Log](body)
	if err != nil {
		return Log{}, wire.ErrDamaged
	}
	return l, nil
}

// A journal is the log that is still being written. It is a series of entries, each a
// length and a sealed Log: the first with the ID and the Config, the others with records.
const entryLengthSize = 4

// JournalEntry returns what to append to a journal.
func (s Sealer) JournalEntry(l Log) []byte {
	sealed := s.Seal(l)
	return append(binary.BigEndian.AppendUint32(nil, uint32(len(sealed))), sealed...)
}

// ReadJournal joins a journal's entries into one log. It passes over a torn end, and
// over damage in the middle, so that one bad sector costs only the records in it. The
// only error is wire.ErrNewer.
func (s Sealer) ReadJournal(journal []byte) (Log, error) {
	var all Log
	for len(journal) > entryLengthSize {
		length := int64(binary.BigEndian.Uint32(journal))
		rest := journal[entryLengthSize:]
		if length > int64(len(rest)) {
			journal = journal[1:]
			continue
		}
		entry, err := s.Open(rest[:length])
		if err == wire.ErrNewer { //nolint:errorlint // never wrapped
			return Log{}, err
		} else if err != nil {
			journal = journal[1:]
			continue
		}
		if entry.ID != 0 {
			all.ID = entry.ID
			all.Previous = entry.Previous
			all.Config = entry.Config
		}
		all.Records = append(all.Records, entry.Records...)
		journal = rest[length:]
	}
	return all, nil
}
