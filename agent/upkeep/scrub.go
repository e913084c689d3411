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
	// rounds is how many check intervals the scrub takes to cover the whole disk.
	rounds = 30
	// leastRound is the fewest bytes that a round reads, so a small store is covered in one.
	leastRound = 256 << 20
	// rest is how much longer the scrub sleeps than it reads.
	rest = 4
)

// scrubCursor is how far the scrub has come.
type scrubCursor struct {
	Archive block.ArchiveID `cbor:"1,keyasint"`
	Block   block.ID        `cbor:"2,keyasint"`
	// Checked is when the last round ended.
	Checked buffer.Time `cbor:"3,keyasint"`
}

const cursorTable kv.Table[scrubCursor] = 'S'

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
	at, _, err := cursorTable.Load(s.Buffer.Index(), nil)
	for ctx.Err() == nil {
		if err != nil {
			s.Log.Error().Err(err).Msg("scrubbing the disk")
		}
		alarm := s.alarm.Next()
		if !s.suspected.Load() && !wake.Wait(ctx, s.CheckInterval-s.Buffer.Since(at.Checked), alarm) {
			return
		}
		total := s.Buffer.Usage().Used
		for _, shelf := range s.Buffer.Shelves() {
			total += shelf.OnGateway
		}
		budget := max(total/rounds, leastRound)
		if s.suspected.Swap(false) {
			at = scrubCursor{}
			budget = 2*total + leastRound
		}
		at, err = s.round(ctx, at, budget)
		err = errors.Join(err, s.Buffer.Index().Check())
		at.Checked = s.Buffer.Now()
		if total > 0 && ctx.Err() == nil {
			err = errors.Join(err, cursorTable.Store(s.Buffer.Index(), nil, at))
		}
	}
}

// round reads about budget bytes of archives and as many of blocks. Each of the
// two starts again when it has come to its end.
func (s *Scrubber) round(ctx context.Context, from scrubCursor, budget int64) (next scrubCursor, err error) {
	b := s.Buffer
	left := budget
	paced := func(size int64, check func() error) error {
		began := time.Now()
		if err := check(); err != nil {
			s.Log.Warn().Err(err).Msg("the scrub could not read a file")
		}
		left -= size
		if !wake.Wait(ctx, rest*time.Since(began)) || left <= 0 {
			return buffer.ErrStop
		}
		return nil
	}
	err = b.EachArchiveAfter(from.Archive, func(a buffer.Archive) error {
		next.Archive = a.ID
		if !a.Local() {
			return nil
		}
		return paced(a.Label.Size, func() error { return b.CheckArchive(a.ID) })
	})
	if left > 0 {
		next.Archive = block.ArchiveID{}
	}
	left = budget
	foundBad := false
	err = errors.Join(err, b.EachBlock(from.Block, func(k buffer.Block) error {
		next.Block = k.ID
		if !k.Local() {
			return nil
		}
		return paced(k.Size, func() error {
			missing := b.Count(buffer.MissingBlocks)
			defer func() { foundBad = foundBad || b.Count(buffer.MissingBlocks) > missing }()
			return b.CheckBlock(k.ID)
		})
	}))
	if left > 0 {
		next.Block = block.ID{}
	}
	coveredAll := from.Block == block.ID{} && left > 0
	if foundBad && !coveredAll {
		s.Suspect()
	}
	return next, err
}
