package sizing

import (
	"context"
	"errors"
	"time"

	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/disk"
	"github.com/porch-backup/porch/internal/kv"
	"github.com/porch-backup/porch/internal/wire"
)

// Most is the largest size that auto chooses, which keeps the buffer's
// bookkeeping within a router's memory.
const Most = 100e9

const (
	historyTable kv.Table[history] = 'Z'
	saveEvery                      = time.Hour
)

// Home is what the sizer must be told of the gateway's other parts.
type Home struct {
	// Holding is set if any device offers space, and Awake if one of those is on.
	Holding, Awake bool
	// N is the number of blocks in one of the home's own archives.
	N int
}

// Sizer watches one open buffer. It is for one goroutine.
type Sizer struct {
	buffer *buffer.Buffer
	auto   bool

	history      history
	last, saved  buffer.Time
	blocks, held int64
}

// New returns a sizer, which resizes the buffer only if auto is set.
func New(b *buffer.Buffer, auto bool) (*Sizer, error) {
	s := &Sizer{buffer: b, auto: auto, last: b.Now(), saved: b.Now()}
	s.blocks, s.held, _ = s.holdings()
	var err error
	s.history, _, err = historyTable.Load(b.Index(), nil)
	if err != nil && !errors.Is(err, wire.ErrNewer) {
		s.history = history{} // it is learnt again, which is no reason to stop backups
		return s, nil
	}
	return s, err
}

func (s *Sizer) holdings() (blocks, bytes, onGateway int64) {
	for _, shelf := range s.buffer.Shelves() {
		blocks += int64(shelf.Blocks)
		bytes += shelf.Bytes()
		onGateway += shelf.OnGateway
	}
	return blocks, bytes, onGateway
}

// Step takes in what has happened since the last one, given the disk's free
// bytes, and returns the size that is needed. It also keeps the buffer's ballast
// whole. Otherwise it writes only while blocks or archives are arriving, when the disk
// is awake anyway.
func (s *Sizer) Step(ctx context.Context, home Home, free int64) (needed int64, err error) {
	b := s.buffer
	usage := b.Usage()
	now := b.Now()
	blocks, held, onGateway := s.holdings()
	seen := sample{length: time.Duration(now - s.last), holding: home.Holding, awake: home.Awake, backlog: usage.Outgoing}
	if blocks > s.blocks && held > s.held {
		seen.blocks = blocks - s.blocks
		seen.bytes = held - s.held
	}
	if usage.IntakeWaits {
		seen.backlog = usage.Size
	}
	active := seen.blocks > 0 || float64(seen.backlog) > 1.1*s.history.Backlog
	s.history = s.history.add(seen)
	s.last = now
	s.blocks, s.held = blocks, held
	if active && b.Since(s.saved) > saveEvery {
		err = s.Save()
	}
	// Blocks that stay on the disk do not shrink the buffer until they must.
	room := free + usage.Used - disk.Floor
	size := min(s.history.auto(home.N, room+onGateway-usage.Incoming), room)
	// However full the disk, a restore must find the buffer large enough for an archive.
	ballast, ballastErr := b.KeepBallast()
	size = max(size, ballast)
	err = errors.Join(err, ballastErr)
	worthResizing := size > usage.Size+usage.Size/16 || size < usage.Size-usage.Size/16
	if s.auto && worthResizing {
		err = errors.Join(err, b.Resize(ctx, size))
	}
	return s.history.needed(home.N), err
}

// Save keeps what was learnt for the next start.
func (s *Sizer) Save() error {
	s.saved = s.buffer.Now()
	return historyTable.Store(s.buffer.Index(), nil, s.history)
}
