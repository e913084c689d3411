package lan

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"slices"
	"time"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/wire"
)

// Status returns the state of the device's vault.
func (c *Client) Status(ctx context.Context) (Status, error) {
	return callVault(ctx, c, callStatus, wire.None{})
}

// Wait returns once every live archive of the vault has reached a stage. It
// shows each status that it sees to progress, which may be nil.
func (c *Client) Wait(ctx context.Context, stage archive.Stage, progress func(Status)) error {
	for pause := 20 * time.Millisecond; ; pause = min(2*pause, 500*time.Millisecond) {
		status, err := c.Status(ctx)
		if err != nil {
			return err
		}
		if progress != nil {
			progress(status)
		}
		if status.Bytes.Lowest() >= stage {
			return nil
		}
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-time.After(pause):
		}
	}
}

// List returns all live archives of the vault. Kinds come in their numeric
// order, so a listed snapshot's indexes and packs are listed too, even while
// another process backs up.
func (c *Client) List(ctx context.Context) (Listing, error) {
	var all Listing
	for after := (archive.Name{}); ; {
		page, err := callVault(ctx, c, callList, after)
		if err != nil {
			return Listing{}, err
		}
		all.Partial = all.Partial || page.Partial
		if len(page.Archives) == 0 {
			return all, nil
		}
		all.Archives = append(all.Archives, page.Archives...)
		after = page.Archives[len(page.Archives)-1].Name
	}
}

// Put stores an archive, which is durable on the gateway when Put returns.
// Putting it again is harmless, and takes it out of the trash. The content is
// not touched after Put returns.
func (c *Client) Put(ctx context.Context, name archive.Name, content io.ReaderAt, size int64) error {
	return c.retry(ctx, func() error { return c.put(ctx, archivePath(c.link.Vault, name), content, size) })
}

// Get writes length bytes of an archive, from offset, to w; a negative length
// means the rest. It waits while the archive is gathered, and resumes a broken
// transfer. An archive that is not live is wire.NotFound; a range beyond its
// end, wire.Invalid.
func (c *Client) Get(ctx context.Context, name archive.Name, offset, length int64, w io.Writer) error {
	return c.download(ctx, w, func(received int64) string {
		path := fmt.Sprintf("%s?offset=%d", archivePath(c.link.Vault, name), offset+received)
		if length >= 0 {
			path += fmt.Sprintf("&length=%d", length-received)
		}
		return path
	})
}

// download copies a body to w. rest returns the path of what has not been received yet.
func (c *Client) download(ctx context.Context, w io.Writer, rest func(received int64) string) error {
	sink := &countingWriter{w: w}
	return c.retry(ctx, func() error {
		req, err := wire.NewRequest(ctx, http.MethodGet, rest(sink.n), nil)
		if err != nil {
			return err
		}
		resp, err := wire.Send(c.transport, req)
		if err != nil {
			return err
		}
		defer resp.Body.Close()
		c.answered.Store(true)
		_, err = io.Copy(sink, resp.Body)
		return err
	})
}

type countingWriter struct {
	w io.Writer
	n int64
}

func (c *countingWriter) Write(p []byte) (int, error) {
	n, err := c.w.Write(p)
	c.n += int64(n)
	if err != nil {
		return n, localError{err}
	}
	return n, nil
}

// Delete moves archives to the trash, in the order given. Names that are not
// live are passed over.
func (c *Client) Delete(ctx context.Context, names ...archive.Name) error {
	return c.callWithNames(ctx, callDelete, names)
}

// Want adds archives to those that the gateway gathers, in this order, and then
// keeps until Done. It remembers them across restarts, for two weeks.
func (c *Client) Want(ctx context.Context, names ...archive.Name) error {
	return c.callWithNames(ctx, callWant, names)
}

// Done says that wanted archives have been read, or are no longer needed.
func (c *Client) Done(ctx context.Context, names ...archive.Name) error {
	return c.callWithNames(ctx, callDone, names)
}

// Recheck says that what Get returned for archives was damaged. If the gateway
// finds its copies bad it drops them, and the next Get gathers good ones.
func (c *Client) Recheck(ctx context.Context, names ...archive.Name) error {
	return c.callWithNames(ctx, callRecheck, names)
}

// callWithNames makes a call for each page of names.
func (c *Client) callWithNames(ctx context.Context, call wire.Call[vaultRequest[[]archive.Name], wire.None], names []archive.Name) error {
	for page := range slices.Chunk(names, wire.MaxItems) {
		if _, err := callVault(ctx, c, call, page); err != nil {
			return err
		}
	}
	return nil
}
