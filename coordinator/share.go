package coordinator

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan"
	"github.com/porch-backup/porch/wan/circle"
)

// callShare asks a fellow what its own gateways have said since a cursor.
const callShare wire.Call[cursor, tidings] = circle.Prefix + "share"

type cursor struct {
	// Epoch tells a coordinator's runs apart.
	Epoch uint64 `cbor:"1,keyasint,omitempty"`
	Seq   uint64 `cbor:"2,keyasint,omitempty"`
}

// tidings also say that every home told of earlier is still as it was.
type tidings struct {
	Next  cursor     `cbor:"1,keyasint"`
	Homes []sighting `cbor:"2,keyasint,omitempty"`
	More  bool       `cbor:"3,keyasint,omitempty"`
	Fit   bool       `cbor:"4,keyasint,omitempty"`
}

type sighting struct {
	Home   model.HomeID  `cbor:"1,keyasint"`
	Report circle.Report `cbor:"2,keyasint"`
	Online bool          `cbor:"3,keyasint,omitempty"`
	// Age is the time since its last heartbeat, so that no clocks are compared.
	Age time.Duration `cbor:"4,keyasint"`
}

// witness is one run of a fellow. The homes that it told of count as heard
// whenever it is.
type witness struct{ heard time.Time }

// retellBeats is how often even a steady home is told of again, which mends any
// muddle about where a gateway went.
const retellBeats = 30

// tellLocked marks a home as news for the fellows.
func (c *Coordinator) tellLocked(h *home) {
	c.seq++
	h.seq, h.told = c.seq, time.Now()
	c.told.Fire()
}

func (c *Coordinator) share(ctx context.Context, caller identity.Key, after cursor) (tidings, error) {
	epoch := uint64(c.started.UnixNano())
	told := c.told.Next()
	c.mu.Lock()
	isFellow, idle := c.isFellow(caller), after == cursor{epoch, c.seq}
	c.mu.Unlock()
	if !isFellow || caller == c.self { // which only a copy of its key would ask
		return tidings{}, wire.Forbidden.Errorf("only the circle's coordinators are told of all its homes")
	}
	if idle {
		wake.Wait(ctx, c.patience()/3, told)
	} else if after.Epoch != epoch {
		after = cursor{Epoch: epoch}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	t := tidings{Next: cursor{epoch, c.seq}, Fit: c.fitLocked(c.self)}
	var homes []*home
	if c.seq > after.Seq {
		for _, h := range c.homes {
			if h.seq > after.Seq && h.via == nil {
				homes = append(homes, h)
			}
		}
	}
	slices.SortFunc(homes, func(a, b *home) int { return cmp.Compare(a.seq, b.seq) })
	size := 0
	for i, h := range homes {
		if size > wire.MaxMessage/2 || i == wire.MaxItems {
			t.Next.Seq, t.More = homes[i-1].seq, true
			break
		}
		size += int(h.reportSize)
		t.Homes = append(t.Homes, sighting{h.member().ID, *h.report, h.online, time.Since(h.heard)})
	}
	return t, nil
}

// listenTo takes in a fellow's tidings until ctx ends.
func (c *Coordinator) listenTo(ctx context.Context, key identity.Key, f *fellow) {
	var (
		after cursor
		w     *witness
	)
	for wait := time.Duration(0); wake.Wait(ctx, wait); {
		contact := wan.Contact{Key: key}
		for _, other := range c.terms.Load().Coordinators {
			if other.Key == key {
				contact = other
			}
		}
		quick, cancel := context.WithTimeout(ctx, c.patience())
		t, err := callShare.Do(quick, c.cfg.Peer(contact), after)
		cancel()
		if wait = c.period() / 32; err != nil {
			continue
		} else if t.More {
			wait = 0
		}
		if w == nil || t.Next.Epoch != after.Epoch {
			w = &witness{}
		}
		after = t.Next
		c.mu.Lock()
		f.heard, f.fit, f.caughtUp, w.heard = time.Now(), t.Fit, f.caughtUp || !t.More, time.Now()
		for _, s := range t.Homes {
			c.sightLocked(w, s)
		}
		c.mu.Unlock()
	}
}

// sightLocked believes whoever has heard a home last.
func (c *Coordinator) sightLocked(w *witness, s sighting) {
	h, heard := c.home(s.Home), time.Now().Add(-s.Age)
	if h.via == nil && h.online && heard.Before(h.heard) {
		c.tellLocked(h) // the fellow does not know that the home has come here
	}
	if h.via != w && !heard.After(h.heard) || h.entry.Member != nil && h.shutOut() {
		return
	}
	if s.Online {
		c.hearLocked(h, s.Report)
	} else {
		c.countLocked(h)
		h.report = &s.Report
		c.believeOwnersLocked(h)
		c.setOnline(h, false)
	}
	h.via, h.heard = w, heard
}
