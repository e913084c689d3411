package page

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"strconv"

	"github.com/porch-backup/porch/internal/wire"
)

const maxRequest = 16 << 10

// JSON makes a route of serve. An empty body is the zero request. A field that
// the request lacks is refused, since a misspelt limit would else mean "all".
func JSON[Request, Answer any](serve func(*http.Request, Request) (Answer, error)) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		request, err := decode[Request](http.MaxBytesReader(w, r.Body, maxRequest))
		if err != nil {
			Fail(w, err)
			return
		}
		answer, err := serve(r, request)
		if err != nil {
			Fail(w, err)
			return
		}
		reply(w, http.StatusOK, answer)
	})
}

func decode[Request any](body io.Reader) (request Request, err error) {
	data, err := io.ReadAll(body)
	if err != nil {
		return request, wire.TooLarge.Errorf("the request broke off, or is longer than %d bytes", maxRequest)
	}
	decoder := json.NewDecoder(bytes.NewReader(bytes.TrimPrefix(data, []byte("\uFEFF"))))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&request); err != nil && !errors.Is(err, io.EOF) {
		return request, wire.Invalid.Errorf("the request is not the JSON that this route takes: %v", err)
	}
	if _, err := decoder.Token(); !errors.Is(err, io.EOF) {
		return request, wire.Invalid.Errorf("the request goes on after its JSON")
	}
	return request, nil
}

// Fail answers {"error": …}, with the status of err's wire.Code or else 500.
func Fail(w http.ResponseWriter, err error) {
	code, ok := errors.AsType[wire.Code](err)
	if !ok {
		code = wire.Failed
	}
	if wait, ok := errors.AsType[tooSoon](err); ok {
		w.Header().Set("Retry-After", strconv.Itoa(int(wait)))
	}
	if code == wire.Stranger {
		w.Header().Set("WWW-Authenticate", "Bearer")
	}
	reply(w, int(code), struct {
		Error string `json:"error"`
	}{err.Error()})
}

func reply[Answer any](w http.ResponseWriter, code int, answer Answer) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(code)
	_ = json.NewEncoder(w).Encode(answer) // the caller notices a short answer
}
