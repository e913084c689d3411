package lan

import (
	"context"
	"net/http"
)

// Retry runs a request of another package's on the client's connection, and repeats it as the
// Client's comment says.
func (c *Client) Retry(ctx context.Context, attempt func(gateway http.RoundTripper) error) error {
	return c.retry(ctx, func() error { return attempt(c.transport) })
}
