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

// visit is the one reading of a pack.
type visit struct {
	index.Pack
	copies []uint32
	cipher func() (pack.Cipher, error)
	left   atomic.Int64 // copies not yet read
}

// request is one ranged read.
type request struct {
	*visit
	copies     []index.Copy
	start, end uint32
}

// wantAgain puts a restore of weeks back into the gateway's queue, which ends old requests.
const wantAgain = 6 * time.Hour

// Fetch reads whole copies, given by their numbers in rising order. It
// announces all the packs first and then reads each once, because the gateway
// may have room for only a few at a time. Every goroutine calls newReceiver once.
func (v *Vault) Fetch(ctx context.Context, numbers []uint32, newReceiver func() Receiver) error {
	visits, names := v.planVisits(numbers)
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
		for i, p := range visits {
			if time.Since(wanted) > wantAgain {
				if err := v.Want(ctx, names[i:]); err != nil {
					return err
				}
				wanted = time.Now()
			}
			p.cipher = sync.OnceValues(func() (pack.Cipher, error) { return v.cipher(p.Name.Kind, v.fromStore(ctx, p.Name)) })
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

// planVisits puts the packs that the gateway has first, before gathering the
// others can push them out.
func (v *Vault) planVisits(numbers []uint32) (visits []*visit, names []archive.Name) {
	var remote []*visit
	for len(numbers) > 0 {
		number, n := v.Index.At(numbers[0]).Pack, 1
		for n < len(numbers) && v.Index.At(numbers[n]).Pack == number {
			n++
		}
		p := &visit{Pack: v.Index.Pack(number), copies: numbers[:n]}
		p.left.Store(int64(n))
		if numbers = numbers[n:]; p.Local {
			visits = append(visits, p)
		} else {
			remote = append(remote, p)
		}
	}
	visits = append(visits, remote...)
	for _, p := range visits {
		names = append(names, p.Name)
	}
	return visits, names
}

func (v *Vault) nextRequest(p *visit, numbers []uint32) request {
	r := request{visit: p}
	var plain uint32 // bounds the work, so that it spreads over the goroutines
	for _, n := range numbers {
		c := v.Index.At(n)
		if len(r.copies) == 0 {
			r.start = c.Frame.Offset
		} else if c.Frame.Offset >= r.end && (c.Frame.Offset-r.end > maxGap || max(c.Frame.Offset-r.start, plain)+c.Frame.Plain > maxRead) {
			break
		}
		r.copies, r.end, plain = append(r.copies, c), c.Frame.Offset+c.Frame.Sealed, plain+c.Size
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
	cipher, unread := r.cipher()
	if unread == nil {
		unread = f.v.Store.Read(ctx, r.Name, int64(r.start), f.sealed)
	}
	var frame []byte
	var unopened error
	for i, c := range r.copies {
		if i == 0 || c.Frame != r.copies[i-1].Frame {
			if unopened = unread; unread == nil {
				frame, unopened = f.codec.Open(cipher, c.Frame, f.sealed[c.Frame.Offset-r.start:][:c.Frame.Sealed])
			}
			if errors.Is(unopened, pack.ErrDamaged) {
				frame, unopened = f.v.openStored(ctx, r.Info, c.Frame)
			}
		}
		var content []byte
		loss := unopened
		if loss == nil {
			content, loss = f.v.cut(r.Name.Kind, c, frame)
		}
		if loss != nil {
			if loss = fmt.Errorf("reading %s: %w", Short(r.Name), loss); !IsLoss(loss) {
				return loss
			}
		}
		if err := f.receive(c, content, loss); err != nil {
			return err
		}
	}
	// Only now, so that a restore killed earlier still finds the archive there.
	if r.left.Add(-int64(len(r.copies))) == 0 {
		return f.v.Done(ctx, r.Name)
	}
	return nil
}
