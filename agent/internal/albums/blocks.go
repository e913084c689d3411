package albums

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/erasure"
)

type groupCode struct {
	group block.GroupID
	k, n  int
}

// groupOffer is the blocks of one archive in one of its owner's groups.
type groupOffer struct {
	groupCode
	blocks []blockOffer
	homes  []source // of the group, that answered
}

type blockOffer struct {
	from  source
	slot  uint8
	depot bool // from is to fetch it there
}

// count returns the number of different blocks.
func (g groupOffer) count() int {
	var slots block.Slots
	for _, b := range g.blocks {
		slots = slots.With(b.slot, true)
	}
	return slots.Count()
}

func (g groupOffer) suffices() bool { return g.count() >= g.k }

// withDepot adds every slot's block in the depot, behind those in homes.
func (g groupOffer) withDepot() groupOffer {
	g.blocks = slices.Clone(g.blocks)
	for slot := range g.n {
		g.blocks = append(g.blocks, blockOffer{from: g.homes[slot%len(g.homes)], slot: uint8(slot), depot: true})
	}
	return g
}

// stream is a block on its way in. It notes its own failure, so that the next try can do without it.
type stream struct {
	blockOffer
	header block.Header
	body   io.ReadCloser
	tree   block.Tree
	err    error
}

func (st *stream) Read(p []byte) (int, error) {
	n, err := st.body.Read(p)
	_, _ = st.tree.Write(p[:n])
	if err != nil && n < len(p) {
		st.err = err
	}
	return n, err
}

// decodeFrom decodes k blocks as they arrive, so that they take no room. It goes on with
// other holders for as long as it can tell which block was at fault.
func (t *transfer) decodeFrom(ctx context.Context, g groupOffer) bool {
	g.blocks = slices.Clone(g.blocks)
	for g.suffices() && ctx.Err() == nil && t.fault == nil {
		streams := t.openStreams(ctx, g)
		failed := func(st *stream) bool { return st.err != nil }
		var err error
		if !slices.ContainsFunc(streams, failed) {
			if err = t.decode(g, streams); err == nil {
				closeAll(streams)
				return true
			}
		}
		closeAll(streams)
		if !slices.ContainsFunc(streams, failed) {
			t.succeeded(err) // the blocks are what the owner signed, and still not the archive
			return false
		}
		for _, st := range streams {
			if !t.succeeded(st.err) {
				g.blocks = slices.DeleteFunc(g.blocks, st.sameOffer)
			}
		}
	}
	return false
}

func (b blockOffer) sameOffer(other blockOffer) bool {
	return b.from.gateway == other.from.gateway && b.slot == other.slot && b.depot == other.depot
}

func closeAll(streams []*stream) {
	for _, st := range streams {
		if st.body != nil {
			_ = st.body.Close()
		}
	}
}

// openStreams asks for the first k different blocks, or a block of this home's and k-1 others.
func (t *transfer) openStreams(ctx context.Context, g groupOffer) (streams []*stream) {
	var local, remote []blockOffer
	for _, b := range g.blocks {
		if b.from.gateway == t.Gateway.Key() && !b.depot {
			local = append(local, b)
		} else {
			remote = append(remote, b)
		}
	}
	var taken block.Slots
	var opening sync.WaitGroup
	for _, b := range append(local, remote...) {
		if taken.Has(b.slot) || len(streams) == g.k {
			continue
		}
		taken = taken.With(b.slot, true)
		st := &stream{blockOffer: b}
		streams = append(streams, st)
		opening.Go(func() { st.err = t.open(ctx, g, st) })
	}
	opening.Wait()
	return streams
}

func (t *transfer) open(ctx context.Context, g groupOffer, st *stream) (err error) {
	id := block.ID{Shelf: block.Shelf{Group: g.group, Slot: st.slot}, Archive: t.entry.ID}
	path := t.path() + "/" + id.String() + t.want.pass.Query()
	if st.depot {
		path += "&depot=1"
	}
	if st.body, err = t.get(ctx, st.from, path); err != nil {
		return err
	}
	if st.header, err = block.ReadHeader(st.body); err != nil {
		return err
	}
	h := st.header
	if h.ID() != id || h.Owner.Home != t.want.pass.Owner || h.Layout != erasure.For(int64(t.entry.Size), g.k, g.n) {
		return fmt.Errorf("%w: it is not the block that was asked for", block.ErrBad)
	}
	return nil
}

func (t *transfer) decode(g groupOffer, streams []*stream) error {
	readers := make([]io.Reader, g.n)
	for _, st := range streams {
		readers[st.slot] = st
	}
	err := t.fill(func(w io.Writer) error { return streams[0].header.Layout.Decode(readers, w) })
	if !errors.Is(err, archive.ErrWrongContent) {
		return err
	}
	for _, st := range streams {
		st.err = st.header.CheckContent(&st.tree)
	}
	return err
}
