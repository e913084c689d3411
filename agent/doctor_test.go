package agent

import (
	"reflect"
	"testing"
	"time"

	"github.com/porch-backup/porch/agent/uplink"
	"github.com/porch-backup/porch/internal/identity"
)

func TestASurveyHoldsOnlyWhileItsCircumstancesDo(t *testing.T) {
	then := time.Unix(1_800_000_000, 0)
	whole := uplink.Survey{Answered: 1, Silent: []identity.Key{{2}}, ClockAhead: time.Hour, PortOpen: true, PortTried: true}
	kept := &keptSurvey{whole, surveyBasis{at: then, wall: then, peers: []identity.Key{{1}, {2}}, addresses: []string{"203.0.113.1:7451"}}}
	later := func(d time.Duration) func(*surveyBasis) {
		return func(b *surveyBasis) { b.at, b.wall = then.Add(d), then.Add(d) }
	}
	withoutPeers := uplink.Survey{ClockAhead: time.Hour, PortOpen: true, PortTried: true}
	for name, c := range map[string]struct {
		change func(*surveyBasis)
		want   uplink.Survey
		due    bool
	}{
		"nothing has changed":       {later(time.Second), whole, false},
		"a silent peer may be back": {later(time.Minute), whole, true},
		"it is old":                 {later(time.Hour), uplink.Survey{}, true},
		"a home has gone":           {func(b *surveyBasis) { b.peers = b.peers[:1] }, withoutPeers, true},
		"the coordinator is back":   {func(b *surveyBasis) { b.coordinated = true }, withoutPeers, true},
		"the clock was set":         {func(b *surveyBasis) { b.wall = then.Add(time.Hour) }, uplink.Survey{PortOpen: true, PortTried: true}, true},
		"the address is new":        {func(b *surveyBasis) { b.addresses = nil }, uplink.Survey{Answered: 1, Silent: whole.Silent, ClockAhead: time.Hour}, true},
	} {
		now := kept.basis
		c.change(&now)
		if got, due := kept.validOn(now); !reflect.DeepEqual(got, c.want) || due != c.due {
			t.Errorf("%s: %+v holds, and due is %t", name, got, due)
		}
	}
	if _, due := (*keptSurvey)(nil).validOn(kept.basis); !due {
		t.Error("the first survey is not due")
	}
}
