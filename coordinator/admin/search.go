package admin

import (
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/porch-backup/porch/coordinator"
	"github.com/porch-backup/porch/internal/version"
	"github.com/porch-backup/porch/internal/wire"
)

// surveys keeps the sums of a large fleet for ten times as long as they took, so
// that no number of scrapes can crowd out the heartbeats.
type surveys struct {
	mu    sync.Mutex
	last  coordinator.Summary
	until time.Time
}

func (a *API) fleet() Fleet {
	s := &a.surveys
	s.mu.Lock()
	defer s.mu.Unlock()
	if began := time.Now(); !began.Before(s.until) {
		s.last = a.Coordinator.Survey(func(coordinator.HomeStatus) {})
		s.until = began.Add(10 * time.Since(began))
	}
	return Fleet{s.last, version.String(), a.Depot.Status()}
}

var states = map[string]func(coordinator.HomeStatus) bool{
	"online":  func(h coordinator.HomeStatus) bool { return h.Online },
	"away":    func(h coordinator.HomeStatus) bool { return !h.Online },
	"revoked": func(h coordinator.HomeStatus) bool { return h.Revoked },
	"problem": func(h coordinator.HomeStatus) bool { return h.Problem != "" },
	"at_risk": func(h coordinator.HomeStatus) bool {
		return slices.ContainsFunc(h.Groups, func(g coordinator.GroupStatus) bool { return g.AtRisk })
	},
}

// matches reports whether each word is the home's number, begins its gateway's
// key, or is part of something that describes it.
func matches(h coordinator.HomeStatus, words []string) bool {
	if len(words) == 0 {
		return true
	}
	key, _ := h.Gateway.MarshalText()
	text := strings.ToLower(strings.Join(append([]string{h.Name, string(h.Location), h.Version, string(h.NAT)}, h.Addresses...), " "))
	return !slices.ContainsFunc(words, func(word string) bool {
		id, err := strconv.ParseUint(strings.TrimPrefix(word, "#"), 10, 32)
		switch {
		case len(word) >= 6 && strings.HasPrefix(string(key), word), err == nil && id == uint64(h.ID):
			return false
		case err == nil: // a few digits are in nearly every address
			return !strings.Contains(strings.ToLower(h.Name), word)
		}
		return !strings.Contains(text, word)
	})
}

func (a *API) homes(r *http.Request, _ None) (Homes, error) {
	found := Homes{Homes: []coordinator.HomeStatus{}}
	after, err := wire.QueryInt(r, "after", 0, 1<<32-1)
	if err != nil {
		return found, err
	}
	limit, err := wire.QueryInt(r, "limit", 100, 1000)
	if err != nil {
		return found, err
	}
	state := r.URL.Query().Get("state")
	words := strings.Fields(strings.ToLower(r.URL.Query().Get("q")))
	if state != "" && states[state] == nil {
		return found, wire.Invalid.Errorf("state is %q; expected one of %s", state, strings.Join(slices.Sorted(maps.Keys(states)), ", "))
	}
	a.Coordinator.Survey(func(h coordinator.HomeStatus) {
		inState := state == "" || states[state](h)
		if !inState || !matches(h, words) {
			return
		}
		found.Total++
		switch {
		case int64(h.ID) <= after || limit == 0:
		case int64(len(found.Homes)) < limit:
			found.Homes = append(found.Homes, h)
		default:
			found.Next = found.Homes[limit-1].ID
		}
	})
	return found, nil
}
