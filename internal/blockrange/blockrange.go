// Package blockrange is the request by which a gateway reads a part of a block from its
// holder. The answer is the block's header, the proof of the range, and the range.
package blockrange

import (
	"context"
	"fmt"
	"io"
	"net/http"

	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/erasure"
	"github.com/porch-backup/porch/internal/wire"
)

const prefix = "/peer/v1/ranges/"

// Route is where a holder serves ranges. One that lacks it answers wire.Unsupported.
const Route = "GET " + prefix + "{id}"

// Request names a range.
type Request struct {
	Block block.ID
	block.Range
	// Urgency is as for a whole block.
	Urgency uint8
	// Scrub has the holder verify the whole block, even if it did so a moment ago.
	Scrub bool
}

func (r Request) path() string {
	path := fmt.Sprintf("%s%s?offset=%d&length=%d&urgency=%d", prefix, r.Block, r.Offset, r.Length, r.Urgency)
	if r.Scrub {
		path += "&scrub=1"
	}
	return path
}

// Parse reads a request to Route, but for its urgency, which peer.Urgency reads.
func Parse(r *http.Request) (request Request, err error) {
	if request.Block, err = block.ParseID(r.PathValue("id")); err != nil {
		return request, wire.Invalid.Errorf("%v", err)
	}
	if request.Offset, err = wire.QueryInt(r, "offset", 0, erasure.MaxBlockSize); err != nil {
		return request, err
	}
	if request.Length, err = wire.QueryInt(r, "length", 0, erasure.MaxBlockSize); err != nil {
		return request, err
	}
	request.Scrub = r.URL.Query().Get("scrub") == "1"
	return request, nil
}

// Get returns the block's checked header, and the rest of the answer for Header.ReadRange.
func Get(ctx context.Context, holder http.RoundTripper, r Request) (block.Header, io.ReadCloser, error) {
	req, err := wire.NewRequest(ctx, http.MethodGet, r.path(), nil)
	if err != nil {
		return block.Header{}, nil, err
	}
	resp, err := wire.Send(holder, req)
	if err != nil {
		return block.Header{}, nil, err
	}
	h, err := block.ReadHeader(resp.Body)
	if err == nil && h.ID() != r.Block {
		err = fmt.Errorf("%w: it is block %s, not %s", block.ErrBad, h.ID(), r.Block)
	}
	if err != nil {
		_ = resp.Body.Close()
		return block.Header{}, nil, err
	}
	return h, resp.Body, nil
}
