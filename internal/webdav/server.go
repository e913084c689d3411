package webdav

import (
	"context"
	"errors"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/rs/zerolog"

	"github.com/porch-backup/porch/internal/wire"
)

const (
	// stallTimeout frees what a request holds if its phone leaves the network.
	stallTimeout = time.Minute
	// drainTimeout is how long a refused client may go on sending. Many read the answer only
	// after their last byte, and closing on unread data would reset the connection first.
	drainTimeout = 5 * time.Second
	retryAfter   = "10" // seconds

	allowed = "OPTIONS, PROPFIND, HEAD, MKCOL, PUT, MOVE, DELETE"
)

// Server is the protocol's http.Handler.
type Server struct {
	// Use calls do with the store that the request's credential opens, or else refuses:
	// with wire.Stranger if there is no such credential. The transfer is broken off
	// when the context given to do ends.
	Use func(r *http.Request, do func(context.Context, Store) error) error
	Log zerolog.Logger
}

// request is one request that has its store.
type request struct {
	*http.Request
	w     http.ResponseWriter
	store Store
	path  []string
	body  io.Reader
}

func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	control := http.NewResponseController(w)
	if r.ContentLength != 0 {
		_ = control.SetReadDeadline(time.Now().Add(stallTimeout))
	}
	err := s.Use(r, func(ctx context.Context, store Store) error {
		defer context.AfterFunc(ctx, func() {
			_ = control.SetReadDeadline(time.Now())
			_ = control.SetWriteDeadline(time.Now())
		})()
		guard := &stallGuard{ResponseWriter: w, ctx: ctx, body: r.Body, control: control}
		return serve(ctx, request{Request: r, w: guard, store: store, body: guard})
	})
	_ = control.SetWriteDeadline(time.Now().Add(stallTimeout))
	if err == nil {
		return
	}
	status := statusOf(err)
	if status != http.StatusNotFound {
		// No error's text has a file's name, and the path is left out too.
		s.Log.Debug().Err(err).Str("from", r.RemoteAddr).Int("status", status).Msg("refusing a phone")
	}
	refuse(w, r, status, err.Error())
}

// statusOf gives 503, which clients retry, to whatever is not the client's fault.
func statusOf(err error) int {
	code, coded := errors.AsType[wire.Code](err)
	if !coded || code == wire.Failed || code == wire.Replaced {
		return http.StatusServiceUnavailable
	}
	return int(code)
}

func refuse(w http.ResponseWriter, r *http.Request, status int, reason string) {
	header := w.Header()
	switch status {
	case http.StatusUnauthorized:
		header.Set("WWW-Authenticate", `Basic realm="porch"`)
	case http.StatusServiceUnavailable:
		header.Set("Retry-After", retryAfter)
	case http.StatusMethodNotAllowed:
		header.Set("Allow", allowed)
	}
	bodyMayBeLong := r.ContentLength < 0 || r.ContentLength > maxXMLBytes
	closes := bodyMayBeLong || status == http.StatusServiceUnavailable
	if closes {
		header.Set("Connection", "close") // or net/http would wait for the body before it answers
	}
	header.Set("Content-Type", "text/plain; charset=utf-8")
	header.Set("Content-Length", strconv.Itoa(len(reason)+1))
	w.WriteHeader(status)
	_, _ = io.WriteString(w, reason+"\n")
	control := http.NewResponseController(w)
	if closes && control.Flush() == nil {
		_ = control.SetReadDeadline(time.Now().Add(drainTimeout))
		_, _ = io.Copy(io.Discard, r.Body)
	}
}

// serve returns an error only before it has written anything.
func serve(ctx context.Context, r request) (err error) {
	if r.path, err = pathIn(r.RequestURI); err != nil {
		return err
	}
	switch r.Method {
	case http.MethodOptions:
		r.w.Header().Set("DAV", "1")
		r.w.Header().Set("Allow", allowed)
		return nil
	case "PROPFIND":
		return r.propfind()
	case "PROPPATCH":
		return r.proppatch()
	case http.MethodHead:
		return r.head()
	case "MKCOL":
		return r.makeFolder(ctx)
	case http.MethodPut:
		return r.put(ctx)
	case "MOVE":
		return r.move(ctx)
	case http.MethodDelete:
		return r.delete(ctx)
	case http.MethodGet, "COPY":
		return wire.Forbidden.Errorf("this is a phone's backup, which takes files and gives none back; use Porch on a computer to see them")
	}
	return NotAllowed.Errorf("a phone's backup knows only %s", allowed)
}

func (r request) head() error {
	info, err := r.store.Stat(r.path)
	if err != nil {
		return err
	}
	header := r.w.Header()
	header.Set("Last-Modified", httpTime(info.Modified))
	header.Set("Content-Length", strconv.FormatInt(info.Size, 10))
	header.Set("Content-Type", contentType(info))
	if !info.Folder {
		header.Set("ETag", `"`+info.ETag+`"`)
	}
	return nil
}

func (r request) makeFolder(ctx context.Context) error {
	if n, _ := io.CopyN(io.Discard, r.body, 1); n > 0 {
		return wire.Code(http.StatusUnsupportedMediaType).Errorf("MKCOL takes no body")
	}
	return r.created(false, r.store.MakeFolder(ctx, r.path))
}

// created answers a request that makes a name.
func (r request) created(replaced bool, err error) error {
	switch {
	case err != nil:
	case replaced:
		r.w.WriteHeader(http.StatusNoContent)
	default:
		r.w.WriteHeader(http.StatusCreated)
	}
	return err
}

var errTooLarge = wire.TooLarge.Errorf("a file may have at most %d GiB", MaxFileSize>>30)

func (r request) put(ctx context.Context) error {
	size := r.ContentLength
	// The Finder sends its files in chunks, and their length in a header of its own.
	if expected, err := strconv.ParseInt(r.Header.Get("X-Expected-Entity-Length"), 10, 64); size < 0 && err == nil {
		size = max(expected, -1)
	}
	switch {
	case r.Header.Get("Content-Range") != "":
		return wire.Invalid.Errorf("a file must be sent whole, without Content-Range")
	case !r.ProtoAtLeast(1, 1) && r.Header.Get("Content-Length") == "":
		return wire.Code(http.StatusLengthRequired).Errorf("HTTP/1.0 needs a Content-Length")
	case size > MaxFileSize:
		return errTooLarge
	}
	upload := Upload{
		Content:  &wholeBody{body: r.body, size: size},
		Size:     size,
		Modified: parseModified(r.Header.Get("X-OC-Mtime")),
		Allow:    func(existing *Info) error { return checkConditions(r.Header, existing) },
	}
	stored, replaced, err := r.store.Put(ctx, r.path, upload)
	if err != nil {
		return err
	}
	r.w.Header().Set("ETag", `"`+stored.ETag+`"`)
	if upload.Modified != nil {
		r.w.Header().Set("X-OC-Mtime", "accepted")
	}
	return r.created(replaced, nil)
}

func (r request) move(ctx context.Context) error {
	to, err := pathIn(r.Header.Get("Destination"))
	if err != nil {
		return err
	}
	shared := min(len(to), len(r.path))
	if slices.Equal(to[:shared], r.path[:shared]) {
		return wire.Forbidden.Errorf("nothing can be moved onto itself, into itself, or onto a folder that it is in")
	}
	if err := r.checkConditions(); err != nil {
		return err
	}
	return r.created(r.store.Move(ctx, r.path, to, !strings.EqualFold(r.Header.Get("Overwrite"), "F")))
}

func (r request) delete(ctx context.Context) error {
	if len(r.path) == 0 {
		return wire.Forbidden.Errorf("the top folder cannot be deleted")
	}
	err := r.checkConditions()
	if err == nil {
		err = r.store.Delete(ctx, r.path)
	}
	if err == nil {
		r.w.WriteHeader(http.StatusNoContent)
	}
	return err
}

// checkConditions is for a request whose target must exist.
func (r request) checkConditions() error {
	info, err := r.store.Stat(r.path)
	if err != nil {
		return err
	}
	return checkConditions(r.Header, &info)
}
