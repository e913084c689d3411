package roster

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
	"github.com/porch-backup/porch/wan/peer"
)

// recordSync is how the gateway's records stand with its coordinator's. It belongs to
// the loop that sends the heartbeats.
type recordSync struct {
	// whole sums up the coordinator's last whole view, and surplus is the gateway's
	// records that it left out.
	whole   circle.Digest
	surplus []circle.RecordID
	// skew is how the two differ after each has seen the other's: by a record of a
	// newer kind, say. Heartbeats allow for it, or they would never be held again.
	skew circle.Digest
	// relayed is the warrants that this coordinator has been shown.
	relayed map[model.HomeID]circle.Succession
}

func xor(a, b circle.Digest) circle.Digest {
	for i := range a {
		a[i] ^= b[i]
	}
	return a
}

// restore gives the coordinator records, and the successions that it has not been shown.
func (r *Roster) restore(ctx context.Context, v *View, records []circle.Signed) error {
	var (
		pages       []circle.Restore
		successions []circle.Succession
	)
	for page := range slices.Chunk(records, circle.RestorePage) {
		pages = append(pages, circle.Restore{Records: page})
	}
	for id, s := range v.warrants {
		if _, known := v.Member(id); known && r.recordSync.relayed[id] != s {
			successions = append(successions, slices.DeleteFunc(v.successions(id), func(s circle.Succession) bool { return !s.Agreed() })...)
		}
	}
	for page := range slices.Chunk(successions, circle.RestorePage) {
		pages = append(pages, circle.Restore{Successions: page})
	}
	for _, page := range pages {
		ctx, cancel := context.WithTimeout(ctx, peer.Stall)
		_, err := callCoordinator(ctx, r, circle.CallRestore, page)
		cancel()
		if err != nil {
			return err
		}
	}
	r.recordSync.relayed = maps.Clone(v.warrants)
	return nil
}

// errOtherTerm leaves the gateway without a coordinator, and its greetings then find the way there.
var errOtherTerm = errors.New("the coordinator has begun a term that this gateway has yet to follow")

func (r *Roster) takePulse(ctx context.Context, asked *View, pulse circle.Pulse) error {
	var (
		ahead   []circle.Signed
		surplus []circle.RecordID
	)
	x := &r.recordSync
	whole := pulse.View.Records
	if len(whole) > 0 {
		if first, err := whole[0].Read(); err == nil && !asked.isOwnHistory(first.Record) {
			return errOtherTerm
		}
	}
	if whole != nil {
		ahead, surplus = asked.ahead(whole)
	}
	if err := r.restore(ctx, asked, ahead); err != nil {
		return err
	}
	mode := saveNow
	if whole == nil {
		mode = saveThrottled // only addresses and signposts
	}
	err := r.change(mode, func(v *View) error {
		if v.Circle != asked.Circle || v.Me != asked.Me || v.term() != asked.term() {
			return errOutdated
		}
		v.absorb(pulse.View, source{coordinator: true})
		v.learnAddrs(pulse.View.Presence, 0, true)
		if pulse.Signposts != nil {
			v.signposts = *pulse.Signposts
		}
		// A record is forgotten only if it is left out again after it was restored.
		for _, id := range surplus {
			if slices.Contains(x.surplus, id) {
				v.forget(id)
			}
		}
		if whole != nil {
			sum := circle.DigestOf(whole)
			nothingChanged := sum == x.whole && slices.Equal(surplus, x.surplus) && v.digest() == asked.digest()
			x.skew = circle.Digest{}
			if nothingChanged {
				x.skew = xor(sum, v.digest())
			}
			x.whole = sum
		}
		x.surplus = surplus
		return nil
	})
	if errors.Is(err, errOutdated) {
		return nil
	}
	r.notePulse(pulse)
	if err != nil {
		r.cfg.Log.Warn().Err(err).Msg("saving the circle's records")
	}
	return nil
}

// forget spares the host's record, or a stolen host could keep its home from being found.
func (v *View) forget(id circle.RecordID) {
	if id != 0 && id != circle.RecordID(v.Me) && id != circle.RecordID(v.Charter().Host) {
		v.keepWarrant(id)
		delete(v.records, id)
	}
}

func (v *View) digest() (d circle.Digest) {
	for _, entry := range v.records {
		d.Add(entry.Signed)
	}
	return d
}

func (r *Roster) notePulse(pulse circle.Pulse) {
	r.mu.Lock()
	back := false
	if pulse.View.Presence != nil {
		online := map[model.HomeID]bool{}
		for _, p := range pulse.View.Presence {
			online[p.Home] = p.Online
			if p.Online && !r.online[p.Home] {
				back = true
				if state := r.peers[p.Home]; state != nil {
					state.retryAt = time.Time{}
				}
			}
		}
		r.online = online
	}
	r.masters.advise(pulse.Master, r.View())
	pulse.View = circle.View{}
	pulse.Signposts = nil
	r.pulse = pulse
	r.heard = time.Now()
	r.watch.silence = 0
	r.savedSilence = 0
	r.mu.Unlock()
	if back {
		r.changed.Fire()
	}
}
