package lan

import (
	"context"
	"io"
	"net/http"

	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/wire"
)

// HoldPoll is a holding device's offer, and its request for work.
type HoldPoll struct {
	Size   int64        `cbor:"1,keyasint"` // what the device offers in all
	Free   int64        `cbor:"2,keyasint"` // what its disk could still take
	Digest block.Digest `cbor:"3,keyasint"` // of the blocks it has
	Wait   bool         `cbor:"4,keyasint"` // answer when there is work, or after some seconds
}

// HoldWork is what a gateway asks of a holding device.
type HoldWork struct {
	Take   []block.ID `cbor:"1,keyasint"` // fetch, verify, sync, then report as stored
	Return []block.ID `cbor:"2,keyasint"` // send back, and keep
	Drop   []block.ID `cbor:"3,keyasint"` // delete, then report as gone
	// Inventory asks for the list of all blocks, because the digests differ.
	Inventory bool `cbor:"4,keyasint"`
}

// IsEmpty reports whether there is nothing to do.
func (w HoldWork) IsEmpty() bool {
	return len(w.Take)+len(w.Return)+len(w.Drop) == 0 && !w.Inventory
}

// HoldReport tells the gateway what changed on the device.
type HoldReport struct {
	Stored [][]byte   `cbor:"1,keyasint"` // the headers of blocks that are now durable
	Gone   []block.ID `cbor:"2,keyasint"` // deleted, lost or found bad
	// Rejected blocks did not verify as they came from the gateway.
	Rejected []block.ID `cbor:"3,keyasint"`
}

// Inventory lists, in order, all of a device's blocks above After, up to the
// last one given or, on the last page, without limit.
type Inventory struct {
	After  block.ID   `cbor:"1,keyasint"`
	Blocks []block.ID `cbor:"2,keyasint"`
	Last   bool       `cbor:"3,keyasint"`
}

// Difference lists the blocks of an inventory that the gateway did not know to be
// on the device. They are then reported as stored.
type Difference struct {
	// Unknown blocks are nowhere else in the home, so their headers suffice.
	Unknown []block.ID `cbor:"1,keyasint"`
	// Doubled blocks will replace another copy, so they must be verified first.
	Doubled []block.ID `cbor:"2,keyasint"`
}

// Poll makes the device's offer and returns its next work. Like the other
// holding calls it does not retry.
func (c *Client) Poll(ctx context.Context, poll HoldPoll) (HoldWork, error) {
	return callPoll.Do(ctx, c.transport, poll)
}

// Report tells the gateway of stored and vanished blocks.
func (c *Client) Report(ctx context.Context, report HoldReport) error {
	_, err := callReport.Do(ctx, c.transport, report)
	return err
}

// Compare sends a page of the inventory.
func (c *Client) Compare(ctx context.Context, page Inventory) (Difference, error) {
	return callCompare.Do(ctx, c.transport, page)
}

// TakeBlock fetches a block, with its header, from the gateway.
func (c *Client) TakeBlock(ctx context.Context, id block.ID) (io.ReadCloser, error) {
	req, err := wire.NewRequest(ctx, http.MethodGet, blockPath(id), nil)
	if err != nil {
		return nil, err
	}
	resp, err := wire.Send(c.transport, req)
	if err != nil {
		return nil, err
	}
	return resp.Body, nil
}

// ReturnBlock sends a block, with its header, to the gateway.
func (c *Client) ReturnBlock(ctx context.Context, id block.ID, file io.ReaderAt, size int64) error {
	return c.put(ctx, blockPath(id), file, size)
}
