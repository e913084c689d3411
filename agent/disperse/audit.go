package disperse

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"slices"
	"time"

	"github.com/porch-backup/porch/agent/roster"
	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/peer"
)

const (
	// challengesPerAudit is enough to find, within a month of daily audits, a
	// holder that has dropped one block in 25: 0.96^120 is under 1%.
	challengesPerAudit = 4
	// maxStrikes is how many more audits a holder must fail than pass to be
	// replaced. One accident costs a strike or two.
	maxStrikes = 5
)

// audit challenges the holder on a few blocks, if that is due. A challenge that
// meets a sleeping device is repeated until it is answered, also after a restart.
func (c *courier) audit(ctx context.Context) error {
	if c.Buffer.Since(c.ledger.Audited) < c.CheckInterval {
		return nil
	}
	if c.ledger.Standing[0] == (peer.Challenge{}) {
		picked, err := c.pickChallenges()
		if err == nil {
			err = c.save(func(l *ledger) { copy(l.Standing[:], picked) })
		}
		if err != nil {
			return err
		}
	}
	var passed bool
	var failed []block.ArchiveID
	var pending []peer.Challenge
	for _, challenge := range c.ledger.Standing {
		if a, _, err := c.Buffer.Archive(challenge.Block.Archive); err != nil || !c.auditable(a) {
			continue
		}
		response, err := roster.Call(ctx, c.Roster, c.holder, peer.CallAudit, challenge)
		switch {
		case err == nil && c.proves(response, challenge):
			passed = true
		case errors.Is(err, wire.Unavailable):
			pending = append(pending, challenge)
		case err != nil && (!wire.Answered(err) || errors.Is(err, wire.Stranger)):
			return err
		default:
			failed = append(failed, challenge.Block.Archive)
			c.log.Warn().Err(err).Stringer("block", challenge.Block).Msg("a holder failed an audit")
		}
	}
	if err := c.remind(ctx, failed); err != nil {
		c.log.Debug().Err(err).Msg("reminding a holder of the blocks that it lacks")
	}
	c.followed = time.Time{} // the holder may have found out something
	now := c.Buffer.Now()
	// Nobody's computer sleeps for longer than it takes to count as gone.
	evades := len(pending) > 0 && c.Buffer.Since(c.ledger.Proved) > c.Roster.View().Charter().GoneAfter+c.CheckInterval
	return c.save(func(l *ledger) {
		if len(failed) > 0 || evades || l.Faulted {
			l.Strikes++
		} else if passed {
			l.Strikes = max(0, l.Strikes-1)
		}
		clear(l.Standing[copy(l.Standing[:], pending):])
		if l.Faulted, l.Audited = false, now; len(pending) == 0 {
			l.Proved = now
		}
	})
}

func (c *courier) auditable(a buffer.Archive) bool {
	p := a.In(c.shelf.Group)
	return p != nil && (p.Placed &^ p.Trashed).Has(c.shelf.Slot)
}

func (c *courier) pickChallenges() (challenges []peer.Challenge, err error) {
	ids, err := c.sample(challengesPerAudit, c.auditable)
	for _, id := range ids {
		var segment [4]byte
		_, _ = rand.Read(segment[:]) // never fails
		challenges = append(challenges, peer.Challenge{Block: block.ID{Shelf: c.shelf, Archive: id}, Segment: binary.BigEndian.Uint32(segment[:])})
	}
	return challenges, err
}

func (c *courier) proves(r peer.Response, challenge peer.Challenge) bool {
	h, err := block.ReadHeader(bytes.NewReader(r.Header))
	return err == nil && h.ID() == challenge.Block && h.Owner.Home == c.Home.Claim().Home.Key &&
		r.Proof.Proves(h.Root(), h.Segments(), int64(challenge.Segment)%h.Segments())
}

// Barred lists the holders that keep failing audits.
func (d *Disperser) Barred() (homes []model.HomeID) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, c := range d.couriers {
		if c.current && c.ledger.Strikes >= maxStrikes {
			homes = append(homes, c.holder)
		}
	}
	slices.Sort(homes)
	return slices.Compact(homes)
}
