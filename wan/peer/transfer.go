package peer

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"

	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/wire"
)

// BlockRoute is where blocks are put and got. Either way the body is the
// block's header, then its content from the query's offset on.
const BlockRoute = prefix + "blocks/{id}"

func blockPath(id block.ID, offset int64) string {
	return fmt.Sprintf("%sblocks/%s?offset=%d", prefix, id, offset)
}

// Requested reads the block and the offset that a request to BlockRoute names.
func Requested(r *http.Request) (id block.ID, offset int64, err error) {
	if id, err = block.ParseID(r.PathValue("id")); err != nil {
		return id, 0, wire.Invalid.Errorf("%v", err)
	}
	offset, err = wire.QueryInt(r, "offset", 0, 1<<40)
	return id, offset, err
}

// Urgency reads what a Get says of its urgency, up to least.
func Urgency(r *http.Request, least uint8) uint8 {
	urgency, err := wire.QueryInt(r, "urgency", 0, int64(least))
	if err != nil {
		return least
	}
	return uint8(urgency)
}

// Put sends a block's content from offset on. Success means that the holder has
// verified and synced the whole block.
func Put(ctx context.Context, holder http.RoundTripper, h block.Header, offset int64, content io.Reader) error {
	req, err := wire.NewRequest(ctx, http.MethodPut, blockPath(h.ID(), offset), io.MultiReader(bytes.NewReader(h.Bytes()), content))
	if err != nil {
		return err
	}
	req.ContentLength = h.Size() + h.Layout.BlockSize - offset
	resp, err := wire.Send(holder, req)
	if err != nil {
		return err
	}
	return resp.Body.Close()
}

// Get returns a block's checked header, and its content from offset on. While
// the block is on a sleeping device the holder answers wire.Unavailable, and
// remembers the request until the block is read or released. An urgency of 0 is
// a restore's; higher numbers yield to it.
func Get(ctx context.Context, holder http.RoundTripper, id block.ID, offset int64, urgency uint8) (block.Header, io.ReadCloser, error) {
	req, err := wire.NewRequest(ctx, http.MethodGet, fmt.Sprintf("%s&urgency=%d", blockPath(id, offset), urgency), nil)
	if err != nil {
		return block.Header{}, nil, err
	}
	resp, err := wire.Send(holder, req)
	if err != nil {
		return block.Header{}, nil, err
	}
	h, err := block.ReadHeader(resp.Body)
	if err == nil && h.ID() != id {
		err = fmt.Errorf("%w: it is block %s, not %s", block.ErrBad, h.ID(), id)
	}
	if err != nil {
		_ = resp.Body.Close()
		return block.Header{}, nil, err
	}
	return h, resp.Body, nil
}
