package wire

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"time"
)

// messageTime is how long a caller may take to send a request, or to read its
// answer. It lets the longest message cross a line of 150 kbit/s.
const messageTime = time.Minute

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

// Do makes the call. An answer that cannot be read is no refusal, and has no Code.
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
	return read[Answer](resp.Body, &budget{MessageLimits: MessageLimits{MaxBytes: MaxMessage}})
}

// Handle serves the call on mux, within the request's MessageLimits.
func (c Call[Request, Answer]) Handle(mux *http.ServeMux, serve func(*http.Request, Request) (Answer, error)) {
	mux.Handle("POST "+string(c), Handler(func(w http.ResponseWriter, r *http.Request) error {
		spent := &budget{MessageLimits: limitsOf(r)}
		control := http.NewResponseController(w)
		defer spent.release()
		if r.ContentLength > int64(spent.MaxBytes) {
			return Unread(w, r, refuseMessage(tooLong(spent.MaxBytes)))
		}
		// A timer, since a listener may move the deadline with each read.
		late := time.AfterFunc(messageTime, func() { _ = control.SetReadDeadline(time.Now()) })
		request, err := read[Request](r.Body, spent)
		late.Stop()
		if err != nil {
			return Unread(w, r, refuseMessage(err))
		}
		answer, err := serve(r, request)
		if err != nil {
			return err
		}
		encoded := Encode(answer)
		if !spent.chargeAnswer(len(encoded)) {
			return errOverBudget
		}
		w.Header().Set("Content-Type", "application/cbor")
		_ = control.SetWriteDeadline(time.Now().Add(messageTime))
		_, _ = w.Write(encoded) // the caller notices a short answer
		return nil
	}))
}
