package vault

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/porch-backup/porch/companion/index"
	"github.com/porch-backup/porch/companion/pack"
	"github.com/porch-backup/porch/internal/archive"
)

// rangeStore is a Store that can read a part of an archive without gathering all of it.
type rangeStore interface {
	// ReadRange is Read, but does not wait for absent homes. After any error, Read may
	// still succeed, and has the last word.
	ReadRange(ctx context.Context, name archive.Name, offset int64, p []byte) error
}

// Ranges cost round trips that whole archives save, and the gateway cannot fetch them ahead
// or while the device sleeps. So they are for small jobs, and for packs of which little is needed.
const (
	// requestCost is what a ranged read wastes at its ends, roughly.
	requestCost = 64 << 10
	// smallFetch is the most that a Fetch reads from other homes and still counts as small.
	smallFetch = 64 << 20
	// A reader of single chunks is copying, and gets whole archives, once it has read
	// browseBytes without a pause of browsePause. So does one that was refused a range.
	browseBytes = 32 << 20
	browsePause = time.Minute
	// keptHeaders bounds the pack headers in memory.
	keptHeaders = 1024
)

// worthRanges reports whether a pack is better read in ranges that cost so much, within a
// fetch that needs total bytes from other homes.
func worthRanges(cost, packSize, total int64) bool {
	if total <= smallFetch {
		return cost < packSize*2/3
	}
	return cost < packSize/8
}

// rangeState is what a vault remembers between ranged reads. Its mutex is a leaf.
type rangeState struct {
	mu       sync.Mutex
	headers  map[archive.Name][]byte // each would cost a round trip to other homes
	browsed  int64                   // bytes of single frames since the last pause
	lastRead time.Time
}

// browse counts a read of a single frame, and reports whether it should go by range.
func (s *rangeState) browse(size int64) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if time.Since(s.lastRead) > browsePause {
		s.browsed = 0
	}
	s.lastRead = time.Now()
	s.browsed += size
	return s.browsed <= browseBytes
}

func (s *rangeState) header(name archive.Name) []byte {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.headers[name]
}

func (s *rangeState) keepHeader(name archive.Name, header []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.headers == nil || len(s.headers) == keptHeaders {
		s.headers = map[archive.Name][]byte{}
	}
	s.headers[name] = header
}

// mayUseRanges reports whether a pack is one that the store would have to gather. Metadata
// is always read whole, since the gateway and the device then keep it.
func (v *Vault) mayUseRanges(a archive.Info) bool {
	_, able := v.Store.(rangeStore)
	return able && !a.Local && !a.Name.Kind.IsMetadata()
}

// byRange reads an archive for which mayUseRanges holds.
func (v *Vault) byRange(ctx context.Context, name archive.Name) readerAt {
	store, _ := v.Store.(rangeStore)
	return func(p []byte, offset int64) error {
		isHeader := offset == 0 && len(p) == pack.HeaderSize
		if isHeader && copy(p, v.ranges.header(name)) > 0 {
			return nil
		}
		err := store.ReadRange(ctx, name, offset, p)
		if !isHeader || err != nil {
			return err
		}
		if _, err := v.Key.Cipher(name.Kind, p); err != nil {
			return err
		}
		v.ranges.keepHeader(name, slices.Clone(p))
		return nil
	}
}

// openAlone reads one frame for a caller that does not know what it will read next.
func (v *Vault) openAlone(ctx context.Context, a archive.Info, span pack.Span) ([]byte, error) {
	if v.mayUseRanges(a) && v.ranges.browse(int64(span.Sealed)) {
		frame, err := v.open(a.Name.Kind, v.byRange(ctx, a.Name), span)
		if err == nil || ctx.Err() != nil {
			return frame, err
		}
		v.ranges.browse(browseBytes)
	}
	return v.openStored(ctx, a, span)
}

// sparseReads is the packs that one Fetch reads in ranges. At the first refusal it
// announces all that are left, so that the gateway can wait for their holders together.
type sparseReads struct {
	reads []*packRead

	mu      sync.Mutex // held while they are announced
	refused bool
}

// splitSparse takes out of the remote packs those that are better read in ranges.
func (v *Vault) splitSparse(remote []*packRead) (whole []*packRead, sparse *sparseReads) {
	costs := make([]int64, len(remote))
	var total int64
	for i, p := range remote {
		for rest := p.copies; len(rest) > 0; {
			r := v.nextRequest(p, rest)
			rest = rest[len(r.copies):]
			costs[i] += int64(r.end-r.start) + requestCost
		}
		total += costs[i]
	}
	sparse = &sparseReads{}
	for i, p := range remote {
		if v.mayUseRanges(p.Info) && p.Health() != index.Lost && worthRanges(costs[i], p.Size, total) {
			p.sparse = sparse
			sparse.reads = append(sparse.reads, p)
		} else {
			whole = append(whole, p)
		}
	}
	return whole, sparse
}

func (s *sparseReads) wasRefused() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.refused
}

// read reads by range for as long as that works, and from gathered archives after that.
func (s *sparseReads) read(ctx context.Context, v *Vault, name archive.Name) readerAt {
	return func(p []byte, offset int64) error {
		if !s.wasRefused() {
			err := v.byRange(ctx, name)(p, offset)
			if err == nil || ctx.Err() != nil {
				return err
			}
			if err := s.fallBack(ctx, v); err != nil {
				return err
			}
		}
		return v.Store.Read(ctx, name, offset, p)
	}
}

func (s *sparseReads) fallBack(ctx context.Context, v *Vault) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.refused {
		return nil
	}
	s.refused = true
	var names []archive.Name
	for _, p := range s.reads {
		if p.left.Load() > 0 {
			names = append(names, p.Name)
		}
	}
	return v.Want(ctx, names)
}

// awaitFallBack returns once any announcement under way is over, so that the store hears
// that a pack is done only after it has heard that it is wanted.
func (s *sparseReads) awaitFallBack() { s.wasRefused() }
