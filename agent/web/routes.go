package web

import (
	"net/http"

	"github.com/porch-backup/porch/agent/doctor"
	"github.com/porch-backup/porch/agent/events"
	"github.com/porch-backup/porch/agent/metrics"
	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/page"
	"github.com/porch-backup/porch/internal/wire"
)

type route struct {
	method, path string
	access       access
	handler      http.Handler
}

// routes is the whole API. Its paths and JSON names never change.
func (s *Server) routes() []route {
	const get, post = http.MethodGet, http.MethodPost
	return []route{
		{get, "/healthz", anyone, http.HandlerFunc(s.health)},
		{get, "/api/v1/summary", anyone, read(s.summary)},
		{post, "/api/v1/login", anyone, page.JSON(s.login)},
		{post, "/api/v1/password", anyone, page.JSON(s.setPassword)},

		{get, "/metrics", reader, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { metrics.Of(s.Gateway.Status()).ServeHTTP(w, r) })},
		{get, "/api/v1/status", reader, page.JSON(s.status)},
		{get, "/api/v1/events", reader, read(s.Events.Recent)},
		{get, "/api/v1/history", reader, read(func() events.History { return s.Events.History(s.Gateway.LimitAt) })},

		{get, "/api/v1/restic", owner, read(s.Gateway.Credentials)},
		{post, "/api/v1/logout", owner, page.JSON(s.logout)},
		{post, "/api/v1/doctor", owner, page.JSON(s.doctor)},
		{post, "/api/v1/pair", owner, page.JSON(s.pair)},
		{post, "/api/v1/revoke", owner, page.JSON(s.revoke)},
		{post, "/api/v1/invite", owner, page.JSON(s.invite)},
		{post, "/api/v1/join", owner, page.JSON(s.join)},
		{post, "/api/v1/address", owner, page.JSON(s.address)},
		{post, "/api/v1/call", owner, page.JSON(s.call)},
		{post, "/api/v1/name", owner, page.JSON(s.rename)},
		{post, "/api/v1/reset", owner, page.JSON(s.reset)},
		{post, "/api/v1/pause", owner, page.JSON(s.pause)},
		{post, "/api/v1/resume", owner, page.JSON(s.resume)},
		{post, "/api/v1/undelete", owner, page.JSON(s.undelete)},
		{post, "/api/v1/adopt-disk", owner, page.JSON(s.adoptDisk)},
		{post, "/api/v1/restic", owner, page.JSON(s.grantRestic)},
		{post, "/api/v1/restic/revoke", owner, page.JSON(s.revokeRestic)},
	}
}

func read[Answer any](of func() Answer) http.Handler {
	return page.JSON(func(*http.Request, wire.None) (Answer, error) { return of(), nil })
}

// pageStatus is the status and, for the owner, the checks. They travel in one answer,
// and are judged from that very status, so the page never shows them in disagreement.
type pageStatus struct {
	status.Status
	Checks *pageChecks `json:"checks,omitempty"`
}

type pageChecks struct {
	doctor.Report
	DoctorDue bool `json:"doctor_due"`
}

func (s *Server) status(r *http.Request, _ wire.None) (pageStatus, error) {
	answer := pageStatus{Status: s.Gateway.Status()}
	if s.Gateway.Checks != nil && s.logins.Valid(page.Bearer(r)) {
		report, due := s.Gateway.Checks(answer.Status)
		answer.Checks = &pageChecks{report, due}
	}
	return answer, nil
}

// summary is all that a guest learns.
type summary struct {
	Summary     string       `json:"summary"`
	Level       status.Level `json:"level"`
	PasswordSet bool         `json:"password_set"`
}

func (s *Server) summary() summary {
	st := s.Gateway.Status()
	return summary{st.Summary, st.Level, s.account.hasPassword()}
}

func (s *Server) health(w http.ResponseWriter, _ *http.Request) {
	st := s.Gateway.Status()
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	if st.Level == status.Failure {
		w.WriteHeader(http.StatusServiceUnavailable)
	}
	_, _ = w.Write([]byte(string(st.Level) + ": " + st.Summary + "\n")) // the caller notices a short answer
}
