package upkeep

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/kv"
	"github.com/porch-backup/porch/internal/wake"
)

const (
	// rounds is in how many checks the scrub covers the whole disk.
	rounds = 30
	// leastRound lets a small store be covered in one.
	leastRound = 256 << 20
	// rest is how much longer the scrub sleeps than it reads.
	rest = 4
)

// place is how far the scrub has come.
type place struct {
	Archive block.ArchiveID `cbor:"1,keyasint"`
	Block   block.ID        `cbor:"2,keyasint"`
	// Checked is when the last round ended.
	Checked buffer.Time `cbor:"3,keyasint"`
}

const placeTable kv.Table[place] = 'S'

// Scrubber reads the files on the gateway's disk, a share at each check, so that
// rot is found while it can still be mended.
type Scrubber struct {
	Buffer        *buffer.Buffer
	CheckInterval time.Duration
	Log           zerolog.Logger

	suspected atomic.Bool
	alarm     wake.Signal
}

// Suspect starts a scrub of everything now.
func (s *Scrubber) Suspect() {
	s.suspected.Store(true)
	s.alarm.Fire()
}

// Run scrubs until ctx ends.
func (s *Scrubber) Run(ctx context.Context) {
	at, _, err := placeTable.Load(s.Buffer.Index(), nil)
	for ctx.Err() == nil {
		if err != nil {
			s.Log.Error().Err(err).Msg("scrubbing the disk")
		}
		alarm := s.alarm.Next()
		if !s.suspected.Load() && !wake.Wait(ctx, s.CheckInterval-s.Buffer.Since(at.Checked), alarm) {
			return
		}
		total := s.Buffer.Usage().Used
		for _, tally := range s.Buffer.Shelves() {
			total += tally.OnGateway
		}
		budget := max(total/rounds, leastRound)
		if s.suspected.Swap(false) {
			at, budget = place{}, 2*total+leastRound
		}
		at, err = s.round(ctx, at, budget)
		err = errors.Join(err, s.Buffer.Index().Check())
		if at.Checked = s.Buffer.Now(); total > 0 && ctx.Err() == nil {
			err = errors.Join(err, placeTable.Store(s.Buffer.Index(), nil, at))
		}
	}
}

// round reads about budget bytes of archives and as many of blocks. Each of the
// two starts again when it has come to its end.
func (s *Scrubber) round(ctx context.Context, from place, budget int64) (next place, err error) {
	b, left := s.Buffer, budget
	paced := func(size int64, check func() error) error {
		began := time.Now()
		if err := check(); err != nil {
			s.Log.Warn().Err(err).Msg("the scrub could not read a file")
		}
		if left -= size; !wake.Wait(ctx, rest*time.Since(began)) || left <= 0 {
			return buffer.ErrStop
		}
		return nil
	}
	err = b.EachArchiveAfter(from.Archive, func(a buffer.Archive) error {
		if next.Archive = a.ID; !a.Local() {
			return nil
		}
		return paced(a.Label.Size, func() error { return b.CheckArchive(a.ID) })
	})
	if left > 0 {
		next.Archive = block.ArchiveID{}
	}
	left = budget
	whole, found := from.Block == block.ID{}, false
	err = errors.Join(err, b.EachBlock(from.Block, func(k buffer.Block) error {
		if next.Block = k.ID; !k.Local() {
			return nil
		}
		return paced(k.Size, func() error {
			missing := b.Count(buffer.MissingBlocks)
			defer func() { found = found || b.Count(buffer.MissingBlocks) > missing }()
			return b.CheckBlock(k.ID)
		})
	}))
	if left > 0 {
		next.Block = block.ID{}
	}
	if found && (!whole || left <= 0) {
		s.Suspect()
	}
	return next, err
}
