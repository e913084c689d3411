package ui

import "net/http"

// sectionRoutes adds each section's routes, which begin with /api/ and need a login.
func (s *Server) sectionRoutes(mux *http.ServeMux) {
	s.homeRoutes(mux)
	s.phoneRoutes(mux)
	s.albumRoutes(mux)
}
