package lan

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
)

// Link is what a device remembers of its gateway.
type Link struct {
	Gateway identity.Key `json:"gateway" cbor:"1,keyasint"`
	// Address is where the gateway last answered.
	Address string `json:"address" cbor:"2,keyasint"`
	// Discover allows mDNS when it does not answer there.
	Discover bool          `json:"discover" cbor:"3,keyasint"`
	Vault    archive.Vault `json:"vault"    cbor:"4,keyasint"`
}

// Client is a paired device's connection to its gateway. It is safe for
// concurrent use.
//
// Its vault calls wait, for as long as the context allows, while the gateway
// answers that it cannot serve them yet. They give up with ErrUnreachable when
// it stops answering at all: after seconds if it never has, and otherwise after
// long enough for a router to reboot. A failure inside the gateway is retried
// for as long. Any other error is a refusal with a wire.Code, and final.
type Client struct {
	// OnWait, if set before the first call, hears each reason for waiting, and
	// "" when that call goes on. Concurrent calls invoke it concurrently.
	OnWait func(reason string)
	// GiveUpOnDisk, if set before the first call, is asked each time the gateway
	// answers that it cannot use its disk, or (starting) is still reading it. If it
	// returns true the call fails with that answer. Once a call has succeeded it is no
	// longer asked, so that a long job outlasts a reboot of the router.
	GiveUpOnDisk func(starting bool, waited time.Duration) bool

	link      Link
	dialer    *dialer
	transport *http.Transport
	answered  atomic.Bool
	served    atomic.Bool   // a call has succeeded
	polling   chan struct{} // a semaphore of one, for pollDisk

	plain plainHistory
}

// How long a call is retried while the gateway is silent.
const (
	firstContactTimeout = 3 * time.Second
	rebootTimeout       = 3 * time.Minute
)

// NewClient prepares a connection, which the first call makes.
func NewClient(device identity.Signer, link Link) *Client {
	d := &dialer{device: device, discover: link.Discover, addr: link.Address, accept: func(key identity.Key) error {
		if key != link.Gateway {
			return errOtherGateway
		}
		return nil
	}}
	return &Client{link: link, dialer: d, transport: d.transport(), polling: make(chan struct{}, 1)}
}

// Link returns the link as it is now. Saving it spares the next run a search.
func (c *Client) Link() Link {
	link := c.link
	link.Address, _ = c.dialer.last()
	return link
}

// Close drops the idle connections.
func (c *Client) Close() { c.transport.CloseIdleConnections() }

// retry repeats attempt as the Client's comment says.
func (c *Client) retry(ctx context.Context, attempt func() error) error {
	var (
		silentSince time.Time
		reason      string
		refusal     error // the gateway's last answer, unless it has been silent since
	)
	setReason := func(text string) {
		if text != reason && c.OnWait != nil {
			c.OnWait(text)
		}
		reason = text
	}
	defer setReason("")
	began := time.Now()
	for pause := 20 * time.Millisecond; ; pause = min(2*pause, 500*time.Millisecond) {
		stopExplaining := c.explainStall(ctx)
		err := attempt()
		stopExplaining()
		if local, ok := errors.AsType[localError](err); ok {
			return local.error
		}
		// An internal failure counts as silence. Its usual cause is a disk that is
		// going away, which the gateway reports as Unavailable on the next attempt.
		refused := wire.Answered(err) && !errors.Is(err, wire.Failed)
		switch {
		case err == nil || refused:
			c.answered.Store(true)
			if err == nil {
				c.served.Store(true)
			}
			if !errors.Is(err, wire.Unavailable) || c.givesUp(err, time.Since(began)) {
				return err
			}
			silentSince = time.Time{}
			refusal = err
			setReason(err.Error())
		case ctx.Err() != nil: // the select below returns the cause
		case silentSince.IsZero():
			silentSince = time.Now()
			refusal = nil
		case errors.Is(err, errOtherGateway), time.Since(silentSince) > c.silenceTimeout():
			if !errors.Is(err, ErrUnreachable) && !wire.Answered(err) {
				err = fmt.Errorf("%w: %w", ErrUnreachable, err)
			}
			return err
		case wire.Answered(err):
			c.answered.Store(true)
			setReason("the gateway failed, so trying again: " + err.Error())
		case c.answered.Load():
			setReason("the gateway does not answer; trying again")
		}
		select {
		case <-ctx.Done():
			if refusal != nil {
				return &wire.WaitEnded{Cause: context.Cause(ctx), Refusal: refusal}
			}
			if reason != "" {
				return fmt.Errorf("%w while waiting: %s", context.Cause(ctx), reason)
			}
			return context.Cause(ctx)
		case <-time.After(pause):
		}
	}
}

func (c *Client) silenceTimeout() time.Duration {
	if c.answered.Load() {
		return rebootTimeout
	}
	return firstContactTimeout
}

// localError is a failure of the device's own, which no retry mends.
type localError struct{ error }

// callVault makes a call about the client's vault, with retries.
func callVault[Request, Answer any](ctx context.Context, c *Client, call wire.Call[vaultRequest[Request], Answer], request Request) (answer Answer, err error) {
	err = c.retry(ctx, func() (err error) {
		answer, err = call.Do(ctx, c.transport, vaultRequest[Request]{c.link.Vault, request})
		return err
	})
	return answer, err
}

// put sends a body once the gateway has said that it has room.
func (c *Client) put(ctx context.Context, path string, content io.ReaderAt, size int64) error {
	req, err := wire.NewRequest(ctx, http.MethodPut, path, http.NoBody)
	if err != nil {
		return err
	}
	body := &detachableBody{content: io.NewSectionReader(content, 0, size)}
	if size > 0 {
		req.Body = io.NopCloser(body)
		req.ContentLength = size
		req.Header.Set("Expect", "100-continue")
	}
	resp, err := wire.Send(c.transport, req)
	if readErr := body.detach(); readErr != nil {
		err = localError{readErr}
	}
	if resp != nil {
		_ = resp.Body.Close()
	}
	return err
}
