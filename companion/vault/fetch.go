package vault

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/porch-backup/porch/companion/index"
	"github.com/porch-backup/porch/companion/pack"
	"github.com/porch-backup/porch/internal/archive"
)

const (
	maxRead = 4 << 20   // bytes in one request, unless a single frame is larger
	maxGap  = 256 << 10 // unwanted bytes that are cheaper to read than to skip
)

// Workers is how many goroutines share the work on blobs. Each needs a few
// megabytes, and six outrun any home network.
func Workers() int { return min(max(runtime.GOMAXPROCS(0), 2), 6) }

// Receiver takes the blobs that one goroutine of Fetch reads. It gets either
// content, valid during the call, or the loss that kept it from being read.
type Receiver func(c index.Copy, content []byte, loss error) error

// Want tells the store which data archives will be read, in that order.
func (v *Vault) Want(ctx context.Context, names []archive.Name) error {
	names = slices.DeleteFunc(slices.Clone(names), func(n archive.Name) bool { return n.Kind.IsMetadata() })
	if len(names) == 0 {
		return nil
	}
	return v.Store.Want(ctx, names)
}

// Done tells the store that a wanted archive may be evicted.
func (v *Vault) Done(ctx context.Context, name archive.Name) error {
	if name.Kind.IsMetadata() {
		return nil
	}
	return v.Store.Done(ctx, name)
}

// packRead is everything that Fetch reads from one pack.
type packRead struct {
	index.Pack
	copies []uint32
	sparse *sparseReads // nil if the store gathers the whole pack
	from   readerAt
	cipher func() (pack.Cipher, error)
	left   atomic.Int64 // copies not yet read
}

// request is one ranged read.
type request struct {
	*packRead
	copies     []index.Copy
	start, end uint32
}

// wantAgain is how often a long restore repeats its Want, since the gateway expires old ones.
const wantAgain = 6 * time.Hour

// Fetch reads whole copies, given by their numbers in rising order. It
// announces all the packs first and then reads each once, because the gateway
// may have room for only a few at a time. Every goroutine calls newReceiver once.
func (v *Vault) Fetch(ctx context.Context, numbers []uint32, newReceiver func() Receiver) error {
	reads, names := v.planReads(numbers)
	if err := v.Want(ctx, names); err != nil {
		return err
	}
	group, ctx := errgroup.WithContext(ctx)
	requests := make(chan request)
	for range Workers() + 1 { // one more, to cover the wait for an answer
		f := fetcher{v: v, receive: newReceiver()}
		group.Go(func() (err error) {
			for r := range requests {
				if err = f.serve(ctx, r); err != nil {
					break
				}
			}
			return err
		})
	}
	group.Go(func() error {
		defer close(requests)
		wanted := time.Now()
		for i, p := range reads {
			if time.Since(wanted) > wantAgain && i < len(names) {
				if err := v.Want(ctx, names[i:]); err != nil {
					return err
				}
				wanted = time.Now()
			}
			p.from = v.fromStore(ctx, p.Name)
			if p.sparse != nil {
				p.from = p.sparse.read(ctx, v, p.Name)
			}
			p.cipher = sync.OnceValues(func() (pack.Cipher, error) { return v.cipher(p.Name.Kind, p.from) })
			for rest := p.copies; len(rest) > 0; {
				r := v.nextRequest(p, rest)
				select {
				case requests <- r:
					rest = rest[len(r.copies):]
				case <-ctx.Done():
					return ctx.Err()
				}
			}
		}
		return nil
	})
	return group.Wait()
}

// planReads puts the packs that the gateway has first, before gathering the
// others can push them out. Those read in ranges come last, and are not among the
// names to announce.
func (v *Vault) planReads(numbers []uint32) (reads []*packRead, names []archive.Name) {
	var remote []*packRead
	for len(numbers) > 0 {
		number := v.Index.At(numbers[0]).Pack
		n := 1
		for n < len(numbers) && v.Index.At(numbers[n]).Pack == number {
			n++
		}
		p := &packRead{Pack: v.Index.Pack(number), copies: numbers[:n]}
		p.left.Store(int64(n))
		numbers = numbers[n:]
		if p.Local {
			reads = append(reads, p)
		} else {
			remote = append(remote, p)
		}
	}
	whole, sparse := v.splitSparse(remote)
	reads = append(reads, whole...)
	for _, p := range reads {
		names = append(names, p.Name)
	}
	return append(reads, sparse.reads...), names
}

func (v *Vault) nextRequest(p *packRead, numbers []uint32) request {
	r := request{packRead: p}
	var plain uint32 // bounds the work, so that it spreads over the goroutines
	for _, n := range numbers {
		c := v.Index.At(n)
		if len(r.copies) == 0 {
			r.start = c.Frame.Offset
		} else if c.Frame.Offset >= r.end { // it begins another frame
			tooFar := c.Frame.Offset-r.end > maxGap
			tooLarge := max(c.Frame.Offset-r.start, plain)+c.Frame.Plain > maxRead
			if tooFar || tooLarge {
				break
			}
		}
		r.copies = append(r.copies, c)
		r.end = c.Frame.Offset + c.Frame.Sealed
		plain += c.Size
	}
	return r
}

type fetcher struct {
	v       *Vault
	receive Receiver
	codec   pack.Codec
	sealed  []byte
}

func (f *fetcher) serve(ctx context.Context, r request) error {
	f.sealed = slices.Grow(f.sealed[:0], int(r.end-r.start))[:r.end-r.start]
	cipher, readErr := r.cipher()
	if readErr == nil {
		readErr = r.from(f.sealed, int64(r.start))
	}
	var frame []byte
	var openErr error
	for i, c := range r.copies {
		if i == 0 || c.Frame != r.copies[i-1].Frame {
			openErr = readErr
			if readErr == nil {
				frame, openErr = f.codec.Open(cipher, c.Frame, f.sealed[c.Frame.Offset-r.start:][:c.Frame.Sealed])
			}
			if errors.Is(openErr, pack.ErrDamaged) {
				frame, openErr = f.v.openStored(ctx, r.Info, c.Frame)
			}
		}
		var content []byte
		loss := openErr
		if loss == nil {
			content, loss = f.v.extractBlob(r.Name.Kind, c, frame)
		}
		if loss != nil {
			loss = fmt.Errorf("reading %s: %w", Short(r.Name), loss)
			if !IsLoss(loss) {
				return loss
			}
		}
		if err := f.receive(c, content, loss); err != nil {
			return err
		}
	}
	// Only now, so that a restore killed earlier still finds the archive there.
	if r.left.Add(-int64(len(r.copies))) > 0 {
		return nil
	}
	if r.sparse != nil {
		r.sparse.awaitFallBack()
	}
	return f.v.Done(ctx, r.Name)
}
