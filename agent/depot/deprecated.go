package depot

import (
	"context"
	"sync"

	"github.com/porch-backup/porch/agent/disperse"
)

// Depositor is a Client that takes all it needs from a disperser.
//
// Deprecated: Use NewClient, which names its dependencies.
type Depositor struct {
	*disperse.Disperser

	once   sync.Once
	client *Client
}

func (d *Depositor) asClient() *Client {
	d.once.Do(func() {
		d.client = NewClient(Config{
			Buffer: d.Buffer, Roster: d.Roster, Catalog: d.Catalog, Home: d.Home, Line: d.Line,
			Code: d.Blocks, Absent: d.Absent, Fetch: d.Fetch, CheckInterval: d.CheckInterval, Log: d.Log,
		})
	})
	return d.client
}

// Run works until ctx ends.
func (d *Depositor) Run(ctx context.Context) { d.asClient().Run(ctx) }

// Trouble returns why the depot has taken nothing for a while, or nil.
func (d *Depositor) Trouble() error { return d.asClient().Trouble() }
