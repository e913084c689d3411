package web

import (
	"net/http"
	"net/netip"
	"time"

	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/connlimit"
	"github.com/porch-backup/porch/internal/page"
	"github.com/porch-backup/porch/internal/units"
	"github.com/porch-backup/porch/internal/wire"
)

const (
	loginLifetime = 30 * units.Day
	// LinkLifetime is how long a link can set the password.
	LinkLifetime = 15 * time.Minute
)

// Link returns a URL that sets the password once, for the page at an address.
// The secret is in the fragment, which browsers send to nobody.
func (s *Server) Link(address string) string {
	return "http://" + address + "/#link=" + s.links.Issue()
}

// ReadToken returns the token that opens the routes that only read. With renew
// it ends the old one.
func (s *Server) ReadToken(renew bool) (string, error) { return s.account.readToken(renew) }

// HasPassword reports whether anyone can log in.
func (s *Server) HasPassword() bool { return s.account.hasPassword() }

// access is what a route asks of its caller.
type access int

const (
	anyone access = iota
	reader
	owner
)

func (s *Server) require(least access, next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		token := page.Bearer(r)
		isReadToken := page.Same(s.account.saved.Load().ReadToken, token)
		switch {
		case s.logins.Valid(token):
			serveTo("owner", next, w, r)
		case isReadToken && least <= reader:
			serveTo("reader", next, w, r)
		case least == anyone:
			next.ServeHTTP(w, r)
		case isReadToken:
			page.Fail(w, wire.Forbidden.Errorf("this token may only read; log in with the password"))
		default:
			page.Fail(w, wire.Stranger.Errorf("log in first, or send the token from `porchd token`"))
		}
	})
}

func serveTo(caller string, next http.Handler, w http.ResponseWriter, r *http.Request) {
	if err := connlimit.Trust(r.Context(), caller); err != nil {
		page.Fail(w, err)
		return
	}
	next.ServeHTTP(w, r)
}

type (
	loginRequest struct {
		Password string `json:"password"`
	}
	// passwordRequest proves its right with either Link or Current.
	passwordRequest struct {
		Link     string `json:"link"`
		Current  string `json:"current"`
		Password string `json:"password"`
	}
	loggedIn struct {
		Token string `json:"token"`
	}
)

func (s *Server) verifyPassword(r *http.Request, password string) error {
	if !s.account.hasPassword() {
		return wire.Forbidden.Errorf("no password is set yet; get a link from LuCI or from `porchd link`")
	}
	wrong := false
	err := s.throttle.Try(r, func() bool {
		wrong = !s.account.isPassword(password)
		return !wrong
	})
	if wrong {
		from, _ := netip.ParseAddrPort(r.RemoteAddr)
		s.Events.Note(status.Warning, "Someone at "+from.Addr().String()+" tried a wrong password on this page.")
	}
	return err
}

func (s *Server) login(r *http.Request, request loginRequest) (loggedIn, error) {
	// The lock keeps a login with the old password from being issued after a change has ended all logins.
	s.passwords.Lock()
	defer s.passwords.Unlock()
	if err := s.verifyPassword(r, request.Password); err != nil {
		return loggedIn{}, err
	}
	return loggedIn{s.logins.Issue()}, nil
}

func (s *Server) logout(r *http.Request, _ wire.None) (wire.None, error) {
	s.logins.Spend(page.Bearer(r))
	return wire.None{}, nil
}

// setPassword ends all other logins, and all links.
func (s *Server) setPassword(r *http.Request, request passwordRequest) (loggedIn, error) {
	s.passwords.Lock()
	defer s.passwords.Unlock()
	err := checkPassword(request.Password)
	switch {
	case err != nil:
	case request.Link == "":
		err = s.verifyPassword(r, request.Current)
	case !s.links.Valid(request.Link):
		err = wire.Forbidden.Errorf("this link is used or too old; get a new one from LuCI or from `porchd link`")
	}
	if err == nil {
		err = s.account.setPassword(request.Password)
	}
	if err != nil {
		return loggedIn{}, err
	}
	s.links.Clear()
	s.logins.Clear()
	s.Events.Note(status.OK, "The password of this page was set.")
	return loggedIn{s.logins.Issue()}, nil
}
