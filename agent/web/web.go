// Package web serves a gateway's status page, its JSON API, its metrics and its
// health route. Only pairing and its downloads read the disk.
//
// A request passes the host and origin guard, then the access check of its route (see
// routes), and then calls one function of Gateway.
//
// Lock order: Server.passwords, then account.write.
package web

import (
	"context"
	"embed"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"github.com/porch-backup/porch/agent/doctor"
	"github.com/porch-backup/porch/agent/events"
	"github.com/porch-backup/porch/agent/household"
	"github.com/porch-backup/porch/agent/repos"
	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/agent/vaults"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/page"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/wan/circle"
)

//go:embed files
var files embed.FS

// Gateway is what the page shows and does. The first four read memory only.
type Gateway struct {
	Status      func() status.Status
	Credentials func() []repos.Credential
	// LimitAt returns the timetable's upload limit at a time, or "".
	LimitAt func(time.Time) string
	// Checks, which may be nil, judges a status with what the last call of Doctor found
	// on the line. doctorDue says that this is out of date.
	Checks func(status.Status) (report doctor.Report, doctorDue bool)

	Doctor       func(context.Context) (doctor.Report, error)
	Pair         func() string
	Revoke       func(archive.Vault) error
	Invite       func(context.Context, circle.Invite) (ticket, warning string, err error)
	Join         func(ctx context.Context, ticket string) error
	Pause        func(time.Duration) error
	Resume       func() error
	Undelete     func(context.Context, archive.Vault, time.Duration) (vaults.Undeleted, error)
	AdoptDisk    func(ctx context.Context, fromOldGateway bool) error
	GrantRestic  func(context.Context, repos.Request) (repos.Grant, error)
	RevokeRestic func(idOrRepository string) ([]repos.Credential, error)

	// Address takes a host to put before the gateway's own addresses, or "".
	Address func(at string) (Address, error)
	Call    func(ctx context.Context, address string) (outcome string, err error)
	// Caution, which may be nil, says why a ticket's addresses may fail, or returns "".
	Caution func(ctx context.Context, ticket string) string

	Rename func(ctx context.Context, name string) error
	// Installers, which may be nil, returns the folder with the computers' installers, or "".
	Installers func() string
	// ResetLosses says what Reset would end, and why it would refuse.
	ResetLosses func() (sentences []string, refusal error)
	Reset       func() error
}

// Config is what a server needs.
type Config struct {
	Gateway  Gateway
	Events   *events.Log
	StateDir string
	Hosts    page.Hosts
	// DownloadURL is a web folder with the installers, without its last slash.
	DownloadURL string
	Log         zerolog.Logger
}

// Server is the page's handler.
type Server struct {
	Config
	http.Handler

	account        *account
	passwords      sync.Mutex // held while one is checked or set
	throttle       page.Throttle
	logins, links  page.Tokens
	downloadTokens page.Tokens
}

// Open loads the password, and writes nothing.
func Open(cfg Config) (s *Server, err error) {
	s = &Server{Config: cfg, logins: page.Tokens{Lifetime: loginLifetime}, links: page.Tokens{Lifetime: LinkLifetime}}
	s.downloadTokens.Lifetime = household.CodeLifetime
	if s.account, err = openAccount(cfg.StateDir, cfg.Log); err != nil {
		return nil, err
	}
	mux := http.NewServeMux()
	methods := map[string][]string{}
	page.Files(mux, files)
	mux.HandleFunc("GET /download/{token}/{file}", s.serveDownload)
	for _, r := range s.routes() {
		mux.Handle(r.method+" "+r.path, s.require(r.access, r.handler))
		methods[r.path] = append(methods[r.path], r.method)
	}
	mux.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		if allowed := strings.Join(methods[r.URL.Path], ", "); allowed != "" {
			w.Header().Set("Allow", allowed)
			page.Fail(w, wire.Code(http.StatusMethodNotAllowed).Errorf("this route takes %s", allowed))
		} else {
			page.Fail(w, wire.NotFound.Errorf("there is no such route; the page is at /"))
		}
	})
	s.Handler = page.Guard{Hosts: cfg.Hosts, Option: "web_host"}.Wrap(mux)
	return s, nil
}
