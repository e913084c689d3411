package wire

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
)

// MaxMessage bounds a request or an answer, in bytes.
const MaxMessage = 1 << 20

// None is a request or an answer that says nothing.
type None struct{}

// Call is one route of a protocol, with the types of its request and answer.
// Client and server share the value, so they cannot disagree about either.
type Call[Request, Answer any] string

// NewRequest starts a request to whichever peer a round tripper leads to.
func NewRequest(ctx context.Context, method, path string, body io.Reader) (*http.Request, error) {
	return http.NewRequestWithContext(ctx, method, "https://porch"+path, body)
}

// Send makes a request and returns its response if that is a success.
func Send(to http.RoundTripper, req *http.Request) (*http.Response, error) {
	resp, err := to.RoundTrip(req)
	if err == nil {
		err = Check(resp)
	}
	if err != nil {
		return nil, err
	}
	return resp, nil
}

// Do makes the call.
func (c Call[Request, Answer]) Do(ctx context.Context, to http.RoundTripper, request Request) (answer Answer, err error) {
	req, err := NewRequest(ctx, http.MethodPost, string(c), bytes.NewReader(Encode(request)))
	if err != nil {
		return answer, err
	}
	resp, err := Send(to, req)
	if err != nil {
		return answer, err
	}
	defer resp.Body.Close()
	return read[Answer](resp.Body)
}

// Handle serves the call on mux.
func (c Call[Request, Answer]) Handle(mux *http.ServeMux, serve func(*http.Request, Request) (Answer, error)) {
	mux.HandleFunc("POST "+string(c), func(w http.ResponseWriter, r *http.Request) {
		request, err := read[Request](r.Body)
		if err != nil {
			WriteError(w, Invalid.Errorf("%v", err))
			return
		}
		answer, err := serve(r, request)
		if err != nil {
			WriteError(w, err)
			return
		}
		w.Header().Set("Content-Type", "application/cbor")
		_, _ = w.Write(Encode(answer)) // the caller notices a short answer
	})
}

func read[T any](body io.Reader) (message T, err error) {
	data, err := io.ReadAll(io.LimitReader(body, MaxMessage+1))
	if err != nil {
		return message, err
	}
	if len(data) > MaxMessage {
		return message, fmt.Errorf("the message is longer than %d bytes", MaxMessage)
	}
	if message, err = Decode[T](data); err != nil {
		return message, fmt.Errorf("the message is malformed: %w", err)
	}
	return message, nil
}
