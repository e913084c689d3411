package ui

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"time"

	"github.com/gofrs/flock"

	"github.com/porch-backup/porch/companion"
	"github.com/porch-backup/porch/internal/atomicfile"
	"github.com/porch-backup/porch/internal/connlimit"
	"github.com/porch-backup/porch/internal/page"
	"github.com/porch-backup/porch/internal/wire"
)

// Host is the kind of process that serves the page. Its value names the file of its contact.
type Host string

// The hosts. There is at most one of each.
const (
	Command Host = "page-of-command" // `porch app`
	Service Host = "page-of-service" // `porch run`
)

// ErrServed means that another process of the same kind serves the page.
var ErrServed = errors.New("another porch serves the page already")

// contact lets the user's other processes reach a Server.
type contact struct {
	Address string `cbor:"1,keyasint"`
	Key     string `cbor:"2,keyasint"` // proves the caller
	// Proof proves the server. After a crash anyone can take the port, and would
	// be glad to show a page that asks for the recovery phrase.
	Proof string `cbor:"3,keyasint"`
}

const contactVersion = 1

func (c contact) publish(f companion.Folders, host Host) (release func(), err error) {
	if err := atomicfile.MkdirAll(f.State); err != nil {
		return nil, err
	}
	path := filepath.Join(f.State, string(host))
	lock := flock.New(path + ".lock")
	// A lock that cannot be opened, as after sudo, is no reason to go without the page.
	if locked, err := lock.TryLock(); err == nil && !locked {
		return nil, ErrServed
	}
	if err := wire.Save(path, contactVersion, c); err != nil {
		_ = lock.Close()
		return nil, err
	}
	return func() {
		_ = os.Remove(path)
		_ = lock.Close()
	}, nil
}

type controlAnswer struct {
	Proof string `json:"proof"`
	Link  string `json:"link,omitempty"`
}

func (s *Server) controlRoutes(mux *http.ServeMux) {
	route := func(action string, do func() (link string)) {
		mux.Handle("POST /control/"+action, page.JSON(func(r *http.Request, _ none) (controlAnswer, error) {
			if !page.Same(s.contact.Key, page.Bearer(r)) {
				return controlAnswer{}, wire.Stranger.Errorf("that is not this page's key")
			}
			_ = connlimit.Trust(r.Context(), "control") // a guest is served too
			return controlAnswer{Proof: s.contact.Proof, Link: do()}, nil
		}))
	}
	route("link", s.Link)
	route("stop-schedule", func() string {
		s.standIn.stepAside()
		return ""
	})
	route("quit", func() string {
		s.quit()
		return ""
	})
}

// control asks a host to do something, and reports whether it is there.
func control(ctx context.Context, f companion.Folders, host Host, action string) (answer controlAnswer, ok bool) {
	c, err := wire.Load[contact](filepath.Join(f.State, string(host)), contactVersion)
	if err != nil {
		return answer, false
	}
	ctx, cancel := context.WithTimeout(ctx, 15*time.Second)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, "http://"+c.Address+"/control/"+action, nil)
	if err != nil {
		return answer, false
	}
	request.Header.Set("Authorization", "Bearer "+c.Key)
	response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request)
	if err != nil {
		return answer, false
	}
	defer response.Body.Close()
	err = json.NewDecoder(io.LimitReader(response.Body, 4<<10)).Decode(&answer)
	return answer, err == nil && page.Same(c.Proof, answer.Proof)
}

// FindLink returns a link to the page if another process serves it. The command
// comes first, since it may be in the middle of a setup or a restore.
func FindLink(ctx context.Context, f companion.Folders) (link string, found bool) {
	for _, host := range []Host{Command, Service} {
		if answer, ok := control(ctx, f, host, "link"); ok {
			return answer.Link, true
		}
	}
	return "", false
}

// StopSchedule makes way for the service, if a `porch app` has been doing its work.
func StopSchedule(ctx context.Context, f companion.Folders) {
	control(ctx, f, Command, "stop-schedule")
}

// QuitCommand ends a `porch app` that serves the page, and waits until it has let go.
func QuitCommand(ctx context.Context, f companion.Folders) (found bool) {
	if _, found = control(ctx, f, Command, "quit"); !found {
		return false
	}
	ctx, cancel := context.WithTimeout(ctx, 30*time.Second)
	defer cancel()
	lock := flock.New(filepath.Join(f.State, string(Command)+".lock"))
	defer lock.Close()
	_, _ = lock.TryLockContext(ctx, 50*time.Millisecond)
	return true
}
