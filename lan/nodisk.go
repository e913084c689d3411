package lan

import (
	"context"
	"time"

	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/internal/wire"
)

// slowCall is how long a call may be under way before the client asks whether the
// gateway's disk has stalled, and how often it then asks again.
const slowCall = 5 * time.Second

// givesUp reports whether a call that has been refused for so long is to fail with that refusal.
func (c *Client) givesUp(refusal error, waited time.Duration) bool {
	state := wire.DiskState(refusal)
	if state == "" || c.GiveUpOnDisk == nil || c.served.Load() {
		return false
	}
	return c.GiveUpOnDisk(state == wire.DiskStarting, waited)
}

// explainStall gives OnWait the reason if the call under way hangs on a stalled disk,
// for such a call gets no answer of its own. It ends when stop is called.
func (c *Client) explainStall(ctx context.Context) (stop func()) {
	if c.OnWait == nil || c.link.Vault == "" {
		return func() {}
	}
	ctx, cancel := context.WithCancel(ctx)
	done := make(chan struct{})
	timer := time.AfterFunc(slowCall, func() {
		defer close(done)
		c.pollDisk(ctx)
	})
	return func() {
		cancel()
		if !timer.Stop() {
			<-done
		}
	}
}

// pollDisk reports the gateway's disk refusals to OnWait until ctx ends.
func (c *Client) pollDisk(ctx context.Context) {
	// Of many slow calls, one polls at a time.
	select {
	case c.polling <- struct{}{}:
		defer func() { <-c.polling }()
	case <-ctx.Done():
		return
	}
	var reported string
	report := func(reason string) {
		if reason != reported {
			c.OnWait(reason)
		}
		reported = reason
	}
	defer report("")
	for {
		_, err := callStatus.Do(ctx, c.transport, vaultRequest[wire.None]{Vault: c.link.Vault})
		if wire.DiskState(err) != "" {
			report(err.Error())
		} else {
			report("")
		}
		if !wake.Wait(ctx, slowCall) {
			return
		}
	}
}
