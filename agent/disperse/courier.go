package disperse

import (
	"context"
	"errors"
	"time"

	"github.com/rs/zerolog"
	"golang.org/x/time/rate"

	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/kv"
	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/peer"
)

// pollBeats is how many heartbeats pass between two unprompted looks at a shelf.
const pollBeats = 10

// ledger is what the index remembers of one slot's holder.
type ledger struct {
	Holder model.HomeID `cbor:"1,keyasint"`
	Cursor peer.Cursor  `cbor:"2,keyasint"`
	// Heard is set once the holder has listed everything it has.
	Heard bool `cbor:"3,keyasint,omitempty"`
	// Strikes rises with each audit that it fails, and falls with each it passes.
	Strikes int `cbor:"4,keyasint,omitempty"`
	// Faulted is set if it has lost a block since Audited.
	Faulted bool        `cbor:"5,keyasint,omitempty"`
	Audited buffer.Time `cbor:"6,keyasint,omitempty"`
	// Proved is when it last proved that it has a block.
	Proved buffer.Time `cbor:"7,keyasint,omitempty"`
	// Standing has the challenges that it has yet to answer, and then zeros.
	Standing [challengesPerAudit]peer.Challenge `cbor:"8,keyasint,omitzero"`
}

const ledgerTable kv.Table[ledger] = 'L'

// courier deals with the holder of one slot.
type courier struct {
	*Disperser
	shelf  block.Shelf
	holder model.HomeID // 0 for a lost slot
	cancel context.CancelFunc
	log    zerolog.Logger
	poke   wake.Signal

	// Its own goroutine's alone.
	followed time.Time
	pages    *rate.Limiter
	turns    map[archive.Vault]uint64
	turn     uint64

	// Written by its own goroutine under Disperser.mu, but for nudged.
	ledger       ledger
	current      bool // the catalogue's bits for the slot are this holder's
	tried        bool
	nudged       bool
	failure      error
	failingSince time.Time
}

func newCourier(d *Disperser, shelf block.Shelf, holder model.HomeID, cancel context.CancelFunc) *courier {
	log := d.Log.With().Uint32("holder", uint32(holder)).Stringer("shelf", shelf).Logger()
	return &courier{
		Disperser: d, shelf: shelf, holder: holder, cancel: cancel, log: log,
		turns: map[archive.Vault]uint64{}, pages: rate.NewLimiter(pagesPerSecond, pagesAtOnce),
	}
}

var errSlotLost = errors.New("it is lost, and the circle has no home to take its place")

func (c *courier) run(ctx context.Context) {
	var backoff wake.Backoff
	for {
		poked, changed, back := c.poke.Next(), c.Buffer.Changed(), c.Roster.Changed()
		busy, err := c.step(ctx)
		if ctx.Err() != nil {
			return
		}
		c.note(err, busy)
		heartbeat := c.Roster.View().Heartbeat()
		pause := min(heartbeat, c.CheckInterval)
		switch {
		case err != nil:
			backoff.Most = min(heartbeat, 30*time.Second)
			pause, changed = backoff.Next(), nil
		case busy:
			backoff.Reset()
			continue
		}
		if !wake.Wait(ctx, pause, poked, changed, back) {
			return
		}
	}
}

func (c *courier) note(err error, busy bool) {
	c.mu.Lock()
	was, first := c.failure, !c.tried
	c.failure, c.tried = err, true
	if was == nil {
		c.failingSince = time.Now()
	}
	c.mu.Unlock()
	if first {
		c.pokeAll() // the catalogue may have been waiting for this one
	}
	if was == nil && err != nil {
		c.log.Debug().Err(err).Bool("busy", busy).Msg("a holder is not taking blocks")
	}
}

func (d *Disperser) pokeAll() {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, c := range d.couriers {
		c.poke.Fire()
	}
	d.stirred.Fire()
}

// step does the most pressing thing, and reports whether there may be more.
func (c *courier) step(ctx context.Context) (bool, error) {
	if err := c.takeOver(); err != nil {
		return false, err
	}
	if c.holder == 0 {
		return false, errSlotLost
	}
	if err := c.follow(ctx); err != nil {
		return false, err
	}
	// A holder that cannot yet take a deletion can still take a block.
	_, markErr := c.mark(ctx, false)
	marked, trashErr := c.mark(ctx, true)
	sent, err := c.send(ctx)
	if err = errors.Join(err, c.audit(ctx)); err != nil || sent {
		return sent, err
	}
	return marked, errors.Join(markErr, trashErr)
}

func (c *courier) save(change func(*ledger)) error {
	next := c.ledger
	if change(&next); next == c.ledger {
		return nil
	}
	if err := ledgerTable.Store(c.Buffer.Index(), c.shelf.Append(nil), next); err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.ledger = next
	return nil
}

// takeOver loads the slot's ledger. If that is another holder's, what the
// catalogue says of the slot no longer counts.
func (c *courier) takeOver() error {
	if c.current {
		return nil
	}
	stored, _, err := ledgerTable.Load(c.Buffer.Index(), c.shelf.Append(nil))
	if err != nil {
		return err
	}
	c.mu.Lock()
	c.ledger = stored
	c.mu.Unlock()
	if stored.Holder != c.holder {
		if err := c.forgetSlot(); err != nil {
			return err
		}
		now := c.Buffer.Now()
		if err := c.save(func(l *ledger) { *l = ledger{Holder: c.holder, Audited: now, Proved: now} }); err != nil {
			return err
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.current = true
	return nil
}

func (c *courier) forgetSlot() error {
	if c.Buffer.Groups()[c.shelf.Group] == 0 {
		return nil
	}
	return c.Buffer.ChangeEachArchive(c.Buffer.EachArchive, func(a *buffer.Archive) { c.set(a, peer.Item{}) })
}

// set records what the holder has of an archive that is placed in its group.
func (c *courier) set(a *buffer.Archive, item peer.Item) {
	if p := a.In(c.shelf.Group); p != nil {
		p.Set(c.shelf.Slot, item.Held, item.Settled, item.Trashed)
	}
}
