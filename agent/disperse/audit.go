package disperse

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"time"

	"github.com/porch-backup/porch/agent/roster"
	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/wire"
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
func (w *slotWorker) audit(ctx context.Context) error {
	if w.buffer.Since(w.state.record.Audited) < w.checkInterval {
		return nil
	}
	if err := w.openChallenges(); err != nil {
		return err
	}
	result, err := w.challenge(ctx, w.state.record.OpenChallenges[:])
	if err != nil {
		return err
	}
	if err := w.remind(ctx, result.failed); err != nil {
		w.log.Debug().Err(err).Msg("reminding a holder of the blocks that it lacks")
	}
	// An honest holder has by now admitted each loss, or has rebuilt the block.
	again, err := w.challenge(ctx, result.failed)
	if err != nil {
		return err
	}
	result.stillClaimed = len(again.failed) > 0
	w.followedAt = time.Time{} // the holder may have found out something
	longestSleep := w.roster.View().Charter().GoneAfter + w.checkInterval
	return w.save(afterAudit(w.state.record, result, w.buffer.Now(), longestSleep))
}

// auditResult is how a holder answered its open challenges.
type auditResult struct {
	passed bool // at least one
	failed []peer.Challenge
	// stillClaimed is set if it failed twice on a block, without admitting its loss.
	stillClaimed bool
	// asleep are the challenges for blocks that it says are on a sleeping device.
	asleep []peer.Challenge
}

// afterAudit returns a holder's record once an audit has ended. A holder whose
// device has slept for longer than longestSleep is taken to evade its challenges.
func afterAudit(record holderRecord, result auditResult, now buffer.Time, longestSleep time.Duration) holderRecord {
	evades := len(result.asleep) > 0 && time.Duration(now-record.Proved) > longestSleep
	if len(result.failed) > 0 || evades || record.LostBlock {
		record.Strikes++
	} else if result.passed {
		record.Strikes = max(0, record.Strikes-1)
	}
	if result.stillClaimed || evades {
		record.FailedAudit = true
	} else if len(result.asleep) == 0 || result.passed {
		record.FailedAudit = false
	}
	clear(record.OpenChallenges[:])
	copy(record.OpenChallenges[:], result.asleep)
	record.LostBlock = false
	record.Audited = now
	if len(result.asleep) == 0 {
		record.Proved = now
	}
	return record
}

// openChallenges picks new challenges, unless some are still open.
func (w *slotWorker) openChallenges() error {
	record := w.state.record
	if record.OpenChallenges[0] != (peer.Challenge{}) {
		return nil
	}
	ids, err := w.sample(challengesPerAudit, w.auditable)
	if err != nil {
		return err
	}
	for i, id := range ids {
		var segment [4]byte
		_, _ = rand.Read(segment[:]) // never fails
		record.OpenChallenges[i] = peer.Challenge{
			Block:   block.ID{Shelf: w.shelf, Archive: id},
			Segment: binary.BigEndian.Uint32(segment[:]),
		}
	}
	return w.save(record)
}

// challenge puts challenges to the holder, for the blocks that it claims. It fails if the holder does not answer.
func (w *slotWorker) challenge(ctx context.Context, challenges []peer.Challenge) (result auditResult, err error) {
	for _, challenge := range challenges {
		if !w.isAuditable(challenge.Block.Archive) {
			continue
		}
		var response peer.Response
		err := w.whileFollowing(ctx, func() (err error) {
			response, err = roster.Call(ctx, w.roster, w.holder, peer.CallAudit, challenge)
			return err
		})
		unanswered := err != nil && !wire.Answered(err)
		switch {
		case err == nil && w.proves(response, challenge):
			result.passed = true
		case errors.Is(err, wire.Unavailable):
			result.asleep = append(result.asleep, challenge)
		case unanswered || errors.Is(err, wire.Stranger):
			return result, err
		default:
			result.failed = append(result.failed, challenge)
			w.log.Warn().Err(err).Stringer("block", challenge.Block).Msg("a holder failed an audit")
		}
	}
	return result, nil
}

func (w *slotWorker) isAuditable(id block.ArchiveID) bool {
	a, _, err := w.buffer.Archive(id)
	return err == nil && w.auditable(a)
}

func (w *slotWorker) proves(r peer.Response, challenge peer.Challenge) bool {
	h, err := block.ReadHeader(bytes.NewReader(r.Header))
	if err != nil || h.ID() != challenge.Block || h.Owner.Home != w.home.Claim().Home.Key {
		return false
	}
	return r.Proof.Proves(h.Root(), h.Segments(), int64(challenge.Segment)%h.Segments())
}
