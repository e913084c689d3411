package ui

import (
	"net/http"

	"github.com/porch-backup/porch/internal/page"
)

// state is what the page polls.
type state struct {
	Paired bool                `json:"paired"`
	Jobs   map[string]jobState `json:"jobs"`
}

func (s *Server) homeRoutes(mux *http.ServeMux) {
	mux.Handle("GET /api/state", page.JSON(func(*http.Request, none) (state, error) {
		return state{Paired: s.folders.CheckUnpaired() != nil, Jobs: s.jobs.states()}, nil
	}))
}
