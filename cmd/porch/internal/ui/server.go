// Package ui is the computer's page, which `porch app` and the service serve on
// loopback. Each section is one Go file and one file in files/.
//
// Server.Serve publishes the page's address and key in the state folder, which only
// this user can read. With the key, another porch asks for a link that works once,
// and the browser trades the link for a bearer token. Both live in memory.
//
// Requests answer within seconds. Anything longer is a job: a goroutine that
// outlives its request, and whose state the page polls. Serve waits for them.
//
// Lock order: watcher.mu, jobs.mu, job.mu. No other is held while a second is taken.
package ui

import (
	"context"
	"crypto/rand"
	"embed"
	"maps"
	"net"
	"net/http"
	"slices"
	"sync/atomic"
	"time"

	"github.com/porch-backup/porch/companion"
	"github.com/porch-backup/porch/internal/connlimit"
	"github.com/porch-backup/porch/internal/page"
	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/internal/wire"
)

//go:embed files
var files embed.FS

const (
	linkLifetime  = time.Hour
	loginLifetime = 30 * 24 * time.Hour
)

// Server is the page of one computer.
type Server struct {
	folders  companion.Folders
	host     Host
	listener net.Listener
	contact  contact
	release  func() // takes the contact back

	links, logins page.Tokens
	// pageProof comes with a login and with each state, and the page never sends it.
	// By it, a tab that outlives this process knows whoever takes the port for a stranger.
	pageProof   string
	lastRequest atomic.Pointer[time.Time]

	ctx  context.Context // ends with Serve
	quit context.CancelFunc
	jobs jobs

	standIn standIn
	watcher watcher
	views   views
	sheet   awaitedSheet
}

// Listen opens a port of the system's choice. A fixed one could be taken by
// another user, who would then own the page's origin.
func Listen(ctx context.Context, f companion.Folders, host Host) (*Server, error) {
	listener, err := net.Listen("tcp4", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	s := &Server{
		folders:   f,
		host:      host,
		listener:  listener,
		contact:   contact{Address: listener.Addr().String(), Key: rand.Text(), Proof: rand.Text()},
		pageProof: rand.Text(),
		links:     page.Tokens{Lifetime: linkLifetime},
		logins:    page.Tokens{Lifetime: loginLifetime},
	}
	if s.release, err = s.contact.publish(f, host); err != nil {
		_ = listener.Close()
		return nil, err
	}
	s.lastRequest.Store(new(time.Now()))
	s.ctx, s.quit = context.WithCancel(ctx)
	return s, nil
}

// Link returns an address that opens the page once.
func (s *Server) Link() string { return "http://" + s.contact.Address + "/#link=" + s.links.Issue() }

// Serve answers until the context of Listen ends, or another porch asks it to quit.
func (s *Server) Serve() error {
	defer s.release()
	defer s.views.drop()
	defer s.jobs.wait()
	defer s.quit()
	return page.Serve(s.ctx, s.listener, s.handler())
}

func (s *Server) handler() http.Handler {
	api := http.NewServeMux()
	s.setupRoutes(api)
	s.recoverRoutes(api)
	s.filesRoutes(api)
	s.settingsRoutes(api)
	s.sectionRoutes(api)
	s.jobRoutes(api)
	s.pickerRoutes(api)

	mux := http.NewServeMux()
	page.Files(mux, files)
	s.controlRoutes(mux)
	mux.Handle("POST /login", page.JSON(s.logIn))
	mux.Handle("/api/", s.requireLogin(api))
	return page.Guard{Option: "nothing: use the link from `porch app`"}.Wrap(s.requireOwnOrigin(mux))
}

// requireOwnOrigin is stricter than page.Guard, which serves any name of a LAN.
func (s *Server) requireOwnOrigin(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		origin := r.Header.Get("Origin")
		switch {
		case r.Host != s.contact.Address:
			page.Fail(w, wire.Code(http.StatusMisdirectedRequest).Errorf("this page is served only as %s", s.contact.Address))
		case origin != "" && origin != "http://"+s.contact.Address:
			page.Fail(w, wire.Forbidden.Errorf("the request came from another site"))
		default:
			next.ServeHTTP(w, r)
		}
	})
}

func (s *Server) requireLogin(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !s.logins.Valid(page.Bearer(r)) {
			page.Fail(w, wire.Stranger.Errorf("open Porch from its icon, or with `porch app`"))
			return
		}
		if err := connlimit.Trust(r.Context(), "page"); err != nil {
			page.Fail(w, err)
			return
		}
		s.lastRequest.Store(new(time.Now()))
		next.ServeHTTP(w, r)
	})
}

type loginRequest struct {
	Link string `json:"link"`
}

type loginAnswer struct {
	Token string `json:"token"`
	Proof string `json:"proof"`
}

func (s *Server) logIn(r *http.Request, request loginRequest) (loginAnswer, error) {
	if isOtherUser(r.RemoteAddr, s.contact.Address) {
		return loginAnswer{}, wire.Forbidden.Errorf("this page belongs to another user of this computer")
	}
	if !s.links.Spend(request.Link) {
		return loginAnswer{}, wire.Stranger.Errorf("this link has been used, or is too old; open Porch again")
	}
	return loginAnswer{s.logins.Issue(), s.pageProof}, nil
}

// QuitWhenIdle ends Serve once the page has been out of sight for a while, if no job
// is at work and the service runs elsewhere. It returns when Serve does.
func (s *Server) QuitWhenIdle(limit time.Duration) {
	for wake.Wait(s.ctx, limit/10) {
		serviceRuns := s.folders.IsRunning() && !s.standIn.atWork()
		working := slices.ContainsFunc(slices.Collect(maps.Values(s.jobs.states())), func(j jobState) bool { return j.Running })
		if working {
			s.lastRequest.Store(new(time.Now())) // its outcome must wait for the person too
		}
		if serviceRuns && time.Since(*s.lastRequest.Load()) > limit {
			s.quit()
		}
	}
}

// none is a request or an answer without content.
type none struct{}

// diskGrace is how long a request waits for a gateway that has no disk.
const diskGrace = 2 * time.Second

// openDevice opens the paired device, which the caller closes. onWait may be nil.
func (s *Server) openDevice(onWait func(reason string)) (*companion.Device, error) {
	if onWait == nil {
		onWait = func(string) {}
	}
	d, err := companion.Open(s.folders, onWait)
	if err != nil {
		return nil, err
	}
	d.Gateway.GiveUpOnDisk = func(starting bool, waited time.Duration) bool { return !starting && waited >= diskGrace }
	return d, nil
}

// onDevice makes a JSON route that needs the paired device.
func onDevice[Request, Answer any](s *Server, serve func(context.Context, *companion.Device, Request) (Answer, error)) http.Handler {
	return page.JSON(func(r *http.Request, request Request) (answer Answer, err error) {
		d, err := s.openDevice(nil)
		if err != nil {
			return answer, err
		}
		defer d.Close()
		return serve(r.Context(), d, request)
	})
}
