package roster

import (
	"cmp"
	"context"
	"slices"

	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
	"github.com/porch-backup/porch/wan/peer"
)

// mergeHistories brings the coordinator what other histories know, until ctx ends.
func (r *Roster) mergeHistories(ctx context.Context) {
	var backoff wake.Backoff
	for {
		changed := r.Changed()
		v := r.View()
		pause := v.Heartbeat()
		if len(v.unmerged) == 0 {
			backoff.Reset()
		} else if r.Standing().Coordinated {
			r.bringUnmerged(ctx, v)
			// What is refused now may be taken once the group's owner has brought its copy.
			backoff.Most = 64 * v.Heartbeat()
			pause = max(backoff.Next(), pause)
			changed = nil
		}
		if !wake.Wait(ctx, pause, changed) {
			return
		}
	}
}

// bringUnmerged drops a record only together with taking in what the coordinator made of it.
func (r *Roster) bringUnmerged(ctx context.Context, asked *View) {
	entries := slices.Clone(asked.unmerged)
	slices.SortStableFunc(entries, func(a, b circle.Entry) int { return cmp.Compare(a.ID(), b.ID()) }) // homes before groups
	for page := range slices.Chunk(entries, circle.RestorePage) {
		var records []circle.Signed
		for _, entry := range page {
			records = append(records, entry.Signed)
		}
		calling, cancel := context.WithTimeout(ctx, peer.Stall)
		results, err := callCoordinator(calling, r, circle.CallMerge, records)
		cancel()
		if err != nil || len(results) != len(page) {
			return
		}
		err = r.update(func(v *View) error {
			if v.term() != asked.term() {
				return errOutdated
			}
			for i, result := range results {
				if result.Body == nil {
					continue
				}
				v.absorb(circle.View{Records: []circle.Signed{result}}, source{})
				v.unmerged = slices.DeleteFunc(v.unmerged, func(e circle.Entry) bool { return e.Signed.Signature == records[i].Signature })
			}
			return nil
		})
		if err != nil {
			return
		}
	}
}

// reportToFounder goes on sending heartbeats to a founder that follows no successor, until ctx
// ends. Such a one runs 0.1.0, say, and would give up the holders of all homes that are with it.
func (r *Roster) reportToFounder(ctx context.Context) {
	var last circle.Heartbeat
	for {
		changed := r.Changed()
		v := r.View()
		pause := v.Heartbeat()
		if host, ok := v.unfollowingFounder(); ok {
			changed = nil
			if err := r.beatAtFounder(ctx, v, host, &last); err != nil && !r.Online(host) {
				pause = remindEvery(v.Charter())
			}
		}
		if !wake.Wait(ctx, pause, changed) {
			return
		}
	}
}

// unfollowingFounder returns the founder's home, if it may still coordinate for some members.
func (v *View) unfollowingFounder() (model.HomeID, bool) {
	if v.founder == nil || v.Replaced() {
		return 0, false
	}
	founder, known := v.Member(v.founder.Charter().Host)
	needed := slices.ContainsFunc(v.Others(), func(m circle.Member) bool { return !m.HasFollowed })
	return founder.ID, known && needed && !founder.HasFollowed && founder.ID != v.Me
}

// beatAtFounder sends one heartbeat. last keeps what tells the founder that there is no news.
func (r *Roster) beatAtFounder(ctx context.Context, v *View, host model.HomeID, last *circle.Heartbeat) error {
	ctx, cancel := context.WithTimeout(ctx, commandTimeout)
	defer cancel()
	last.Report = r.report()
	last.Report.Sees = nil
	last.Instance = r.instance
	pulse, err := circle.CallHeartbeat.Do(ctx, dialer{r, host, false}, *last)
	if err != nil {
		return err
	}
	last.Tag = pulse.Tag
	if pulse.View.Records == nil {
		return nil
	}
	last.Records = circle.DigestOf(pulse.View.Records)
	return r.change(saveThrottled, func(v *View) error {
		if v.founder != nil {
			v.absorbFounders(pulse.View, source{coordinator: true})
		}
		return nil
	})
}
