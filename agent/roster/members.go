package roster

import (
	"context"
	"slices"

	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
)

// No record says which homes are an owner's spares. A recovered gateway finds them by asking
// every member, so it must be able to learn them all without a coordinator.

// callMembers asks a home of a small circle for all the members, with their addresses.
const callMembers wire.Call[wire.None, circle.View] = "/peer/v1/members"

// maxSmallCircle is the most homes that a gateway asks one by one.
const maxSmallCircle = 64

// IsSmall reports whether the circle is one in which every member knows all the others.
// Only a larger one has signposts.
func (v *View) IsSmall() bool {
	return len(v.signposts.Fingers)+len(v.signposts.Wards) == 0 && len(v.Others()) < maxSmallCircle
}

// withMembers adds to an excerpt the members that it lacks, if the circle is small and the
// home that gets it has not been put out.
func (v *View) withMembers(out circle.View) circle.View {
	to, _ := v.Member(out.You)
	if !v.IsSmall() || to.Standing == model.Removed {
		return out
	}
	for _, m := range v.Members() {
		named := slices.ContainsFunc(out.Presence, func(p circle.Presence) bool { return p.Home == m.ID })
		entry := v.records[circle.RecordID(m.ID)]
		if named || entry.Member == nil || m.Standing == model.Removed {
			continue
		}
		out.Records = append(out.Records, entry.Signed)
		out.Presence = append(out.Presence, circle.Presence{Home: m.ID, Addrs: v.addrs[m.ID]})
		out.Successions = append(out.Successions, v.successions(m.ID)...)
	}
	return out
}

func (r *Roster) serveMembers(_ context.Context, caller model.HomeID, _ wire.None) (circle.View, error) {
	v := r.View()
	return v.withMembers(circle.View{You: caller, Records: []circle.Signed{v.records[0].Signed}}), nil
}

// AskMembers learns the members that a home knows, and returns those for which it has an
// address. A home of a large circle names none, and one of 0.1.0 fails with wire.Unsupported.
func (r *Roster) AskMembers(ctx context.Context, home model.HomeID) (named []model.HomeID, err error) {
	answer, err := Call(ctx, r, home, callMembers, wire.None{})
	if err != nil {
		return nil, err
	}
	m, _ := r.View().Member(home)
	r.hear(m.Gateway, answer)
	for _, p := range answer.Presence {
		if len(p.Addrs) > 0 {
			named = append(named, p.Home)
		}
	}
	return named, nil
}
