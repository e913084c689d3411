package agent

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/porch-backup/porch/agent/internal/election"
	"github.com/porch-backup/porch/agent/roster"
	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/units"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
)

// The control calls that move the coordinator's role. Each answers with the home that has it
// afterwards. The page offers none of them, since they change who has authority.
const (
	CallHandOver wire.Call[model.HomeID, Coordinator] = "/hand-over"
	CallTakeOver wire.Call[TakeOver, Coordinator]     = "/take-over"
	CallFollow   wire.Call[model.HomeID, Coordinator] = "/follow"
)

// TakeOver says how far a household is ready to go for a coordinator.
type TakeOver struct {
	// Alone goes on without a majority, and Force does so although the coordinator answers.
	Alone, Force bool
}

// Coordinator is the home that has the role.
type Coordinator struct {
	Home status.Home
	// Here is set if that is this one, and OwnWord if no majority has chosen it.
	Here, OwnWord bool
}

func (a *Agent) routeSuccession(mux *http.ServeMux) {
	command(mux, CallHandOver, func(ctx context.Context, to model.HomeID) (Coordinator, error) {
		err := a.roster.HandOver(ctx, to)
		return a.coordinator(), err
	})
	command(mux, CallFollow, func(ctx context.Context, other model.HomeID) (Coordinator, error) {
		err := a.roster.Follow(ctx, other)
		return a.coordinator(), err
	})
	command(mux, CallTakeOver, func(ctx context.Context, request TakeOver) (_ Coordinator, err error) {
		if request.Alone {
			err = a.roster.GoOnAlone(ctx, request.Force)
		} else {
			err = a.roster.TakeOver(ctx)
		}
		return a.coordinator(), err
	})
}

func (a *Agent) coordinator() Coordinator {
	view := a.roster.View()
	host := view.Charter().Host
	return Coordinator{Home: homeIn(view, host), Here: host == view.Me, OwnWord: view.Mandates().OnOwnWord()}
}

func homeIn(view *roster.View, id model.HomeID) status.Home {
	m, _ := view.Member(id)
	return status.Home{ID: id, Name: m.Name}
}

// successionAdvice continues a sentence on the coordinator's silence.
func (a *Agent) successionAdvice(view *roster.View) string {
	if view.Charter().Host == 0 || view.Charter().Host == view.Me {
		return ""
	}
	if !a.roster.MajorityIsOnline() {
		return ". If its home is gone for good, and too few others are left to choose a successor, " +
			"each remaining household can go on with `porchd take-over --alone`, also in LuCI"
	}
	return fmt.Sprintf(". The homes choose a successor once it has been silent for %s; `porchd take-over`, also in LuCI, asks for that now",
		units.Duration(election.PatienceOf(view.Charter()).Unasked))
}

// splitConcerns tells of homes that have another coordinator.
func (a *Agent) splitConcerns(view *roster.View) []status.Concern {
	elsewhere := a.roster.Split().Elsewhere
	if len(elsewhere) == 0 {
		return nil
	}
	var titles []string
	for _, id := range elsewhere {
		titles = append(titles, homeIn(view, id).Title())
	}
	return []status.Concern{status.Concernf(status.Coordinator, "the circle is split, as another coordinator is followed by %s; "+
		"nothing is lost, but those homes are given no new work for this one. Agree with them on who coordinates; "+
		"`porchd follow %d`, also in LuCI, makes this home follow theirs", strings.Join(titles, ", "), elsewhere[0])}
}

// allegianceOf says whether a home shares this one's coordinator.
func allegianceOf(split roster.Split, id model.HomeID) status.Allegiance {
	switch {
	case slices.Contains(split.Outdated, id):
		return status.CannotFollow
	case slices.Contains(split.Elsewhere, id):
		return status.FollowsAnother
	}
	return ""
}
