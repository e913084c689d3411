package roster

import (
	"testing"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
)

func TestOnlyAHomesOwnKeyCanMoveItToAnotherGateway(t *testing.T) {
	key, home, thief := identity.NewSigner(), identity.Secret{1}, identity.Secret{2}
	first, second, other, unclaimed := identity.Key{1}, identity.Key{2}, identity.Key{3}, identity.Key{4}
	record := func(signer identity.Signer, version uint64, m circle.Member) circle.View {
		return circle.View{Records: []circle.Signed{circle.Sign(signer, circle.Record{Version: version, Member: &m}).Signed}}
	}
	claimed := func(w identity.Warrant) circle.Member { return circle.Member{ID: 2, Gateway: w.Gateway, Warrant: &w} }
	succession := func(id model.HomeID, w identity.Warrant) circle.View {
		return circle.View{Successions: []circle.Succession{{Home: id, Warrant: w}}}
	}
	coordinator, peer := source{trusted: true}, source{gateway: other}
	cfg := Config{StateDir: t.TempDir()}
	for _, step := range []struct {
		what string
		view circle.View
		from source
		id   model.HomeID
		want identity.Key
	}{
		{"a member is recorded", record(key, 1, claimed(home.Warrant(first, 1))), coordinator, 2, first},
		{"another circle's record", record(identity.NewSigner(), 9, claimed(home.Warrant(other, 9))), coordinator, 2, first},
		{"another home's warrant", succession(2, thief.Warrant(other, 9)), peer, 2, first},
		{"a warrant of the same generation", succession(2, home.Warrant(other, 1)), peer, 2, first},
		{"a recovery", succession(2, home.Warrant(second, 2)), peer, 2, second},
		{"the coordinator turns it back", record(key, 2, claimed(home.Warrant(first, 1))), coordinator, 2, second},
		{"the coordinator gives it away", record(key, 3, claimed(thief.Warrant(other, 9))), coordinator, 2, second},
		{"or after leaving it out", record(key, 4, claimed(thief.Warrant(other, 9))), coordinator, 2, second},
		{"a gateway with no home", record(key, 1, circle.Member{ID: 3, Gateway: unclaimed}), coordinator, 3, unclaimed},
		{"a claim in its name", succession(3, thief.Warrant(unclaimed, 1)), peer, 3, unclaimed},
		{"and a recovery of that claim", succession(3, thief.Warrant(other, 2)), peer, 3, unclaimed},
	} {
		// Each step is read back from the file.
		for _, edit := range []func(*View){func(v *View) {
			if v.Circle = key.Key(); step.what == "or after leaving it out" {
				v.remember(2)
				delete(v.records, 2)
			}
			v.absorb(step.view, step.from)
		}, func(*View) {}} {
			r, err := Open(cfg)
			if err == nil {
				err = r.update(func(v *View) error { edit(v); return nil })
			}
			if m, _ := r.View().Member(step.id); err != nil || m.Gateway != step.want {
				t.Fatalf("%s: the gateway is %v, want %v (%v)", step.what, m.Gateway, step.want, err)
			}
		}
	}
}
