package restic

import (
	"context"
	"net/http"
	"time"

	"github.com/rs/zerolog"

	"github.com/porch-backup/porch/internal/connlimit"
	"github.com/porch-backup/porch/internal/wire"
)

// Server is the protocol's http.Handler. Each repository is at /NAME/.
type Server struct {
	// Admit returns what a user name and a password allow, if anything.
	Admit func(user, password string) (Access, bool)
	Log   zerolog.Logger

	// refused has the requests that were told to come again, and failed the
	// uploads whose DELETE is still to come.
	refused, failed recentOperations
	uploads         uploads
}

// request is one admitted request.
type request struct {
	*http.Request
	Access
	user string
	file File
}

// operation is the same for all of restic's attempts at one thing.
type operation struct {
	user, method string
	file         File
}

func (r request) operation(method string) operation { return operation{r.user, method, r.file} }

func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	err := s.serve(w, r.WithContext(context.WithValue(r.Context(), controlKey{}, http.NewResponseController(w))))
	if err == nil {
		return
	}
	status := statusOf(err)
	if status != http.StatusNotFound {
		s.Log.Debug().Err(err).Str("method", r.Method).Str("from", r.RemoteAddr).Int("status", status).Msg("refusing restic")
	}
	refuse(w, r, status, err.Error())
}

type controlKey struct{}

// Interrupt breaks the transfer off if ctx, which derives from the one given to
// a Store, ends before stop is called. Nothing else frees a call whose client
// has gone silent in mid-body.
func Interrupt(ctx context.Context) (stop func() bool) {
	return context.AfterFunc(ctx, func() {
		if control, ok := ctx.Value(controlKey{}).(*http.ResponseController); ok {
			_ = control.SetReadDeadline(time.Now())
			_ = control.SetWriteDeadline(time.Now())
		}
	})
}

// serve returns an error only before it has written anything.
func (s *Server) serve(w http.ResponseWriter, raw *http.Request) error {
	user, password, _ := raw.BasicAuth()
	access, ok := s.Admit(user, password)
	if !ok {
		w.Header().Set("WWW-Authenticate", `Basic realm="porch"`)
		return wire.Stranger.Errorf("the credential is unknown or revoked; get one with `porchd restic NAME`")
	}
	// All credentials count as one caller, since restic's requests can wait for hours.
	if err := connlimit.Trust(raw.Context(), "restic"); err != nil {
		return err
	}
	t, err := parsePath(raw.URL)
	if err != nil {
		return err
	}
	if t.repository != access.Repository {
		return wire.Forbidden.Errorf("this credential is for /%s/ alone", access.Repository)
	}
	r := request{raw, access, user, t.File}
	type route struct {
		shape  shape
		method string
	}
	switch (route{t.shape, r.Method}) {
	case route{oneFile, http.MethodHead}, route{oneFile, http.MethodGet}:
		return s.read(w, r)
	case route{oneFile, http.MethodPost}:
		return s.save(r)
	case route{oneFile, http.MethodDelete}:
		return s.delete(r)
	case route{folder, http.MethodGet}:
		return s.list(w, r)
	case route{root, http.MethodPost}:
		if r.URL.Query().Get("create") != "true" {
			return wire.Invalid.Errorf("a repository is made with ?create=true")
		}
		return nil // its first file makes it
	case route{root, http.MethodDelete}:
		return wire.Forbidden.Errorf("a repository cannot be deleted as a whole")
	case route{nothing, http.MethodPost}:
		return wire.Invalid.Errorf("a file is config, or TYPE/NAME with the SHA-256 of its content as the name")
	}
	if t.shape == nothing {
		return wire.NotFound.Errorf("no file can have that name")
	}
	return wire.Code(http.StatusMethodNotAllowed).Errorf("restic's protocol has no such request")
}
