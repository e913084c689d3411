package gather

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/blockrange"
	"github.com/porch-backup/porch/internal/erasure"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/lan"
	"github.com/porch-backup/porch/scheduler"
	"github.com/porch-backup/porch/wan/peer"
)

const (
	// rangeWindow is how much of an archive one reader keeps in memory, and rangeReaders
	// is how many read at once. One of them may be in the background.
	rangeWindow  = 768 << 10
	rangeReaders = 2
	// windowTimeout ends a read that whole blocks would do better, since they resume. It is
	// less than a device waits for an answer.
	windowTimeout = 4 * time.Minute
	// firstHedge is how long the first holder may take, with a disk to spin up, before
	// another is asked too.
	firstHedge = 15 * time.Second
	// keptChoices is how many archives' holders are remembered.
	keptChoices = 16
)

// choice is the sources that gave the last range of an archive. They have its blocks at
// hand and their trees in memory, so they are asked first for the next.
type choice struct {
	archive block.ArchiveID
	sources []source
}

// ReadRange writes a part of an archive to w, from the same part of k blocks, each verified
// by its Merkle proof. It uses no room in the buffer, and nothing that the gateway has.
//
// It asks each source once and waits for none. lan.ErrOffsiteUnknown means only that the
// archive must be gathered whole, as with holders that are asleep or too old.
func (r *Restorer) ReadRange(ctx context.Context, a buffer.Archive, part lan.Range, w io.Writer) error {
	if a.Label.Vault.IsRestic() {
		return lan.ErrOffsiteUnknown.Errorf("restic's files are read whole")
	}
	var first error
	for _, p := range fullestFirst(a.Placements) {
		group, known := r.gatherer.roster.View().Group(p.Group)
		if !known {
			continue
		}
		class := scheduler.Restore
		if part.Pace == lan.Unattended {
			class = scheduler.Background
		}
		read := rangeRead{Restorer: r, request: archiveRequest(a, p, group, class), part: &part}
		read.layout = erasure.For(a.Label.Size, group.K, group.N())
		err := read.run(ctx, w)
		if !errors.Is(err, lan.ErrOffsiteUnknown) {
			return err
		}
		first = cmp.Or(first, err)
	}
	return cmp.Or(first, lan.ErrOffsiteUnknown.Errorf("no other home has its blocks"))
}

// rangeRead is a read from one placement.
type rangeRead struct {
	*Restorer
	request Request
	layout  erasure.Layout
	part    *lan.Range // what has yet to be written
}

func (r rangeRead) run(ctx context.Context, w io.Writer) error {
	for r.part.Length > 0 {
		// Windows end with a stripe, so that none is fetched twice.
		stripe := r.layout.StripeSize()
		end := (r.part.Offset/stripe + max(1, rangeWindow/stripe)) * stripe
		length := min(r.part.Length, end-r.part.Offset)
		if err := r.readWindow(ctx, length, w); err != nil {
			return err
		}
		r.part.Offset += length
		r.part.Length -= length
	}
	return nil
}

func (r rangeRead) readWindow(outer context.Context, length int64, w io.Writer) error {
	ctx, cancel := context.WithTimeout(outer, windowTimeout)
	defer cancel()
	semaphores := []chan struct{}{r.rangeSlots}
	if r.request.Class == scheduler.Background {
		semaphores = []chan struct{}{r.backgroundRangeSlot, r.rangeSlots}
	}
	for _, semaphore := range semaphores {
		select {
		case semaphore <- struct{}{}:
			defer func() { <-semaphore }()
		case <-ctx.Done():
			return cmp.Or(outer.Err(), lan.ErrOffsiteUnknown.Errorf("other ranges are being read"))
		}
	}
	stretch := r.layout.Cover(r.part.Offset, length)
	blocks, err := r.collect(ctx, block.Range{Offset: stretch.Offset, Length: stretch.Layout.BlockSize})
	if err != nil {
		return cmp.Or(outer.Err(), err)
	}
	return stretch.Layout.Decode(blocks, &trimmer{w: w, skip: stretch.Skip, left: length})
}

// rangeOutcome is one source's answer.
type rangeOutcome struct {
	outcome
	descriptor block.Descriptor
	content    []byte
}

// collect returns the same range of k blocks, by slot.
func (r rangeRead) collect(ctx context.Context, wanted block.Range) ([]io.Reader, error) {
	need := r.request.Need
	sources := r.orderedSources()
	blocks := make([]io.Reader, r.layout.N)
	var (
		have, active block.Slots
		descriptor   block.Descriptor
		chosen       []source
		failure      error
		hedges       int
	)
	outcomes := make(chan rangeOutcome)
	ctx, cancel := context.WithCancel(ctx)
	defer func() {
		cancel()
		for range active.Count() {
			<-outcomes
		}
	}()
	began := time.Now()
	slow := time.After(firstHedge)
	for have.Count() < need {
		for (have | active).Count() < need+hedges {
			i := nextSource(sources, have|active, false)
			if i < 0 {
				break
			}
			src := sources[i]
			sources = slices.Delete(sources, i, i+1)
			active = active.With(src.slot, true)
			go func() { outcomes <- r.fetch(ctx, src, wanted) }()
		}
		if (have | active).Count() < need {
			return nil, lan.ErrOffsiteUnknown.Errorf("too few homes can give a part of it now: %v", cmp.Or(failure, errNoSource))
		}
		select {
		case <-slow:
			slow = nil
			hedges = min(need, 2)
		case o := <-outcomes:
			active = active.With(o.slot, false)
			if o.err == nil && have != 0 && !descriptor.SameBlocks(o.descriptor) {
				o.err = errors.New("the blocks are from different encodings")
			}
			if o.err != nil {
				failure = o.err
				r.reportFailure(ctx, o.outcome)
				continue
			}
			if have == 0 && hedges == 0 {
				slow = time.After((slowFactor-1)*time.Since(began) + slowMargin)
			}
			descriptor = o.descriptor
			blocks[o.slot] = bytes.NewReader(o.content)
			have = have.With(o.slot, true)
			chosen = append(chosen, o.source)
		}
	}
	r.remember(choice{r.request.Archive, chosen})
	return blocks, nil
}

var errNoSource = errors.New("too few are known to have it")

func (r rangeRead) fetch(ctx context.Context, src source, wanted block.Range) (o rangeOutcome) {
	g := r.gatherer
	o.source = src
	ctx, watchdog := peer.Watch(ctx)
	defer watchdog.Stop()
	// Every reader of an archive begins with its header, so a check scrubs each block once.
	scrub := r.part.Offsite && r.part.Offset == 0
	request := blockrange.Request{Block: r.request.id(src.slot), Range: wanted, Urgency: uint8(r.request.Class), Scrub: scrub}
	header, body, err := blockrange.Get(ctx, g.roster.Dial(src.home), request)
	if err != nil {
		o.err = err
		return o
	}
	defer body.Close()
	view := g.roster.View()
	owner, _ := view.Member(r.request.Group.ID.Owner())
	if header.Owner.Home != owner.Home() || header.Layout != r.layout {
		o.err = fmt.Errorf("%w: its descriptor is not its owner's", block.ErrBad)
		return o
	}
	holder, _ := view.Member(src.home)
	flow := scheduler.Flow{Class: r.request.Class, Peer: holder.Gateway}
	o.descriptor = header.Descriptor
	o.content, o.err = header.ReadRange(g.line.Receiving(ctx, flow, watchdog.Theirs(body)), wanted)
	g.countRead(src, int64(len(o.content)))
	return o
}

// reportFailure has a holder look at a block that it should have had, and so rebuild it.
func (r rangeRead) reportFailure(ctx context.Context, o outcome) {
	lacks := errors.Is(o.err, wire.NotFound) || errors.Is(o.err, block.ErrBad)
	shouldHave := o.home == r.request.Group.Holder(o.slot) && r.request.Likely.Has(o.slot)
	if lacks && shouldHave {
		go r.reportLacking(context.WithoutCancel(ctx), r.request.Group, r.request.Archive, block.Slots(0).With(o.slot, true))
	}
}

func (r rangeRead) orderedSources() []source {
	sources := r.gatherer.sources(r.request)
	r.mu.Lock()
	defer r.mu.Unlock()
	i := slices.IndexFunc(r.choices, func(c choice) bool { return c.archive == r.request.Archive })
	if i < 0 {
		return sources
	}
	var first, rest []source
	for _, src := range sources {
		if slices.Contains(r.choices[i].sources, src) {
			first = append(first, src)
		} else {
			rest = append(rest, src)
		}
	}
	return append(first, rest...)
}

func (r *Restorer) remember(latest choice) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.choices = slices.DeleteFunc(r.choices, func(c choice) bool { return c.archive == latest.archive })
	if len(r.choices) == keptChoices {
		r.choices = slices.Delete(r.choices, 0, 1)
	}
	r.choices = append(r.choices, latest)
}

// trimmer passes on left bytes, after the first skip.
type trimmer struct {
	w          io.Writer
	skip, left int64
}

func (t *trimmer) Write(p []byte) (int, error) {
	skipped := min(t.skip, int64(len(p)))
	kept := min(t.left, int64(len(p))-skipped)
	t.skip -= skipped
	t.left -= kept
	if kept == 0 {
		return len(p), nil
	}
	_, err := t.w.Write(p[skipped:][:kept])
	return len(p), err
}
