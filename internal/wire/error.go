package wire

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"unicode"
)

// Code is the kind of a refusal. It is an error itself, so that callers can
// write errors.Is(err, wire.NotFound).
type Code int

// The codes, which are the HTTP statuses that carry them. Only Unavailable and
// Full can pass with time; after the others, asking again changes nothing.
const (
	Invalid     Code = http.StatusBadRequest
	Stranger    Code = http.StatusUnauthorized // the caller must introduce itself first
	Forbidden   Code = http.StatusForbidden
	NotFound    Code = http.StatusNotFound
	Conflict    Code = http.StatusConflict
	Replaced    Code = http.StatusGone // the caller was succeeded or removed
	TooLarge    Code = http.StatusRequestEntityTooLarge
	Failed      Code = http.StatusInternalServerError
	Unsupported Code = http.StatusNotImplemented // the two sides are of different versions
	Unavailable Code = http.StatusServiceUnavailable
	Full        Code = http.StatusInsufficientStorage
)

func (c Code) Error() string { return strings.ToLower(http.StatusText(int(c))) }

// Errorf makes a refusal whose text reaches the person at the other end.
func (c Code) Errorf(format string, args ...any) error {
	return &refusal{code: c, text: fmt.Sprintf(format, args...)}
}

type refusal struct {
	code Code
	text string
	disk string // see NoDisk
}

func (r *refusal) Error() string { return r.text }
func (r *refusal) Unwrap() error { return r.code }

// Answered reports whether err is the other side's answer, as opposed to a
// failure to get one.
func Answered(err error) bool {
	_, ok := errors.AsType[Code](err)
	return ok
}

// WaitEnded is the error of a call whose context ended while the other side was
// telling it to wait. It unwraps to the context's error alone, since it is no answer.
type WaitEnded struct{ Cause, Refusal error }

func (e *WaitEnded) Error() string { return fmt.Sprintf("%v while waiting: %v", e.Cause, e.Refusal) }
func (e *WaitEnded) Unwrap() error { return e.Cause }

// WriteError answers a request with err. An error without a code is Failed.
func WriteError(w http.ResponseWriter, err error) {
	code, ok := errors.AsType[Code](err)
	if !ok {
		code = Failed
	}
	if state := DiskState(err); state != "" {
		w.Header().Set(diskHeader, state)
	}
	http.Error(w, err.Error(), int(code))
}

// Check turns a response that is no success into an error, and then closes it.
func Check(resp *http.Response) error {
	if resp.StatusCode/100 == 2 {
		return nil
	}
	defer resp.Body.Close()
	body, _ := io.ReadAll(io.LimitReader(resp.Body, 1024))
	// The text ends up on terminals and in logs, so it may not steer them.
	text := strings.TrimSpace(strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return ' '
		}
		return r
	}, string(body)))
	if text == "" {
		text = resp.Status
	}
	return &refusal{code: Code(resp.StatusCode), text: text, disk: resp.Header.Get(diskHeader)}
}

// NewMux returns a router that answers Unsupported for routes it lacks, so that
// a newer caller never reads "no such route" as "no such archive".
func NewMux() *http.ServeMux {
	mux := http.NewServeMux()
	mux.HandleFunc("/", func(w http.ResponseWriter, _ *http.Request) {
		WriteError(w, Unsupported.Errorf("the other side does not know this request, so the two run different versions of Porch; upgrade the older"))
	})
	return mux
}
