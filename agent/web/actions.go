package web

import (
	"net/http"
	"time"

	"github.com/porch-backup/porch/agent/doctor"
	"github.com/porch-backup/porch/agent/household"
	"github.com/porch-backup/porch/agent/repos"
	"github.com/porch-backup/porch/agent/vaults"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/units"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/wan/circle"
)

// optionalDuration is a time as people type it, such as "2h". Absent or empty, it is zero.
type optionalDuration time.Duration

func (l *optionalDuration) UnmarshalText(text []byte) error {
	if len(text) == 0 {
		return nil
	}
	d, err := units.ParseDuration(string(text))
	*l = optionalDuration(d)
	if err != nil || d <= 0 {
		return wire.Invalid.Errorf("%q is not a length of time such as 2h", text)
	}
	return nil
}

func (s *Server) doctor(r *http.Request, _ wire.None) (doctor.Report, error) {
	return s.Gateway.Doctor(r.Context())
}

type pairing struct {
	Code             string     `json:"code"`
	Expires          int64      `json:"expires_seconds"`
	Downloads        []download `json:"downloads"`
	InstallersFolder string     `json:"installers_folder,omitempty"`
}

func (s *Server) pair(*http.Request, wire.None) (pairing, error) {
	return pairing{s.Gateway.Pair(), int64(household.CodeLifetime / time.Second), s.downloads(), s.installersFolder()}, nil
}

func (s *Server) rename(r *http.Request, request struct{ Name string }) (wire.None, error) {
	return wire.None{}, s.Gateway.Rename(r.Context(), request.Name)
}

type resetAnswer struct {
	Losses  []string `json:"losses"`
	Refusal string   `json:"refusal,omitempty"`
}

// reset only says what it would do, unless it is confirmed.
func (s *Server) reset(_ *http.Request, request struct{ Confirm bool }) (answer resetAnswer, err error) {
	losses, refusal := s.Gateway.ResetLosses()
	answer.Losses = losses
	if refusal != nil {
		answer.Refusal = refusal.Error()
	}
	if request.Confirm {
		err = s.Gateway.Reset()
	}
	return answer, err
}

func (s *Server) revoke(_ *http.Request, request struct{ Name archive.Vault }) (wire.None, error) {
	return wire.None{}, s.Gateway.Revoke(request.Name)
}

type inviteRequest struct {
	Uses    *int
	Expires optionalDuration
}

type invitation struct {
	Ticket  string `json:"ticket"`
	Warning string `json:"warning,omitempty"`
	Caution string `json:"caution,omitempty"`
}

func (s *Server) invite(r *http.Request, request inviteRequest) (answer invitation, err error) {
	invite := circle.DefaultInvite()
	if request.Uses != nil {
		invite.Uses = *request.Uses
	}
	if request.Expires != 0 {
		invite.Expires = time.Duration(request.Expires)
	}
	if invite.Uses < 1 {
		return answer, wire.Invalid.Errorf("a ticket needs at least one use")
	}
	answer.Ticket, answer.Warning, err = s.Gateway.Invite(r.Context(), invite)
	if err == nil && s.Gateway.Caution != nil {
		answer.Caution = s.Gateway.Caution(r.Context(), answer.Ticket)
	}
	return answer, err
}

func (s *Server) join(r *http.Request, request struct{ Ticket string }) (wire.None, error) {
	return wire.None{}, s.Gateway.Join(r.Context(), request.Ticket)
}

func (s *Server) pause(_ *http.Request, request struct{ For optionalDuration }) (wire.None, error) {
	return wire.None{}, s.Gateway.Pause(time.Duration(request.For))
}

func (s *Server) resume(*http.Request, wire.None) (wire.None, error) {
	return wire.None{}, s.Gateway.Resume()
}

type undeleteRequest struct {
	Name   archive.Vault
	Within optionalDuration
}

func (s *Server) undelete(r *http.Request, request undeleteRequest) (vaults.Undeleted, error) {
	return s.Gateway.Undelete(r.Context(), request.Name, time.Duration(request.Within))
}

type adoptRequest struct {
	FromOldGateway bool `json:"from_old_gateway"`
}

func (s *Server) adoptDisk(r *http.Request, request adoptRequest) (wire.None, error) {
	return wire.None{}, s.Gateway.AdoptDisk(r.Context(), request.FromOldGateway)
}

type resticRequest struct {
	Repository string
	AppendOnly bool `json:"append_only"`
}

type resticGrant struct {
	repos.Grant
	// Shell is what `porchd restic` prints.
	Shell string `json:"shell"`
}

func (s *Server) grantRestic(r *http.Request, request resticRequest) (resticGrant, error) {
	grant, err := s.Gateway.GrantRestic(r.Context(), repos.Request{Repository: request.Repository, AppendOnly: request.AppendOnly})
	return resticGrant{grant, grant.Shell()}, err
}

func (s *Server) revokeRestic(_ *http.Request, request struct{ ID string }) ([]repos.Credential, error) {
	return s.Gateway.RevokeRestic(request.ID)
}
