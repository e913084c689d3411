package wan

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"runtime/debug"
	"strconv"
)

// inProcess serves a node's requests to itself, streaming both ways.
type inProcess struct{ node *Node }

func (p inProcess) RoundTrip(req *http.Request) (*http.Response, error) {
	n := p.node
	if n.ctx.Err() != nil {
		if req.Body != nil {
			_ = req.Body.Close()
		}
		return nil, errClosed
	}
	// The handler gets none of the caller's context values, as over a network.
	ctx, cancel := context.WithCancel(context.WithValue(n.ctx, callerKey{}, caller{key: n.key, addr: n.socket.local}))
	served := withFixedHost(req).Clone(ctx)
	served.RequestURI = served.URL.RequestURI()
	served.RemoteAddr = n.socket.local.String()
	if served.Body == nil {
		served.Body = http.NoBody
	} else if served.Body != http.NoBody && served.ContentLength == 0 {
		served.ContentLength = -1
	}
	body, pipe := io.Pipe()
	w := &pipeWriter{header: http.Header{}, pipe: pipe, head: make(chan *http.Response, 1), discard: req.Method == http.MethodHead}
	stop := context.AfterFunc(req.Context(), func() {
		_ = pipe.CloseWithError(req.Context().Err())
		cancel()
	})
	failed := make(chan error, 1)
	go func() {
		defer cancel()
		defer stop()
		defer served.Body.Close()
		err := p.serve(w, served)
		_ = pipe.CloseWithError(err)
		if !w.started {
			failed <- err
		}
	}()
	select {
	case resp := <-w.head:
		resp.Request = req
		resp.Body = &watchedBody{body, cancel}
		return resp, nil
	case err := <-failed:
		return nil, err
	case <-req.Context().Done():
		return nil, req.Context().Err()
	}
}

func (p inProcess) serve(w *pipeWriter, r *http.Request) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = errors.New("the answer broke off")
			if cause != http.ErrAbortHandler { //nolint:errorlint // net/http compares it so
				p.node.config.Log.Error().Str("panic", fmt.Sprint(cause)).Bytes("stack", debug.Stack()).Msg("a handler failed")
			}
		}
	}()
	p.node.config.Handler.ServeHTTP(w, r)
	w.WriteHeader(http.StatusOK)
	if w.remaining > 0 && !w.discard {
		return io.ErrUnexpectedEOF
	}
	return nil
}

// pipeWriter is the http.ResponseWriter of a request served in-process.
type pipeWriter struct {
	header    http.Header
	pipe      *io.PipeWriter
	head      chan *http.Response
	started   bool
	discard   bool
	remaining int64 // bytes of the Content-Length that are not written yet
}

func (w *pipeWriter) Header() http.Header { return w.header }
func (w *pipeWriter) Flush()              { w.WriteHeader(http.StatusOK) }

func (w *pipeWriter) WriteHeader(status int) {
	if w.started || status < http.StatusOK {
		return
	}
	length, err := strconv.ParseInt(w.header.Get("Content-Length"), 10, 64)
	if err != nil {
		length = -1
	}
	w.started = true
	w.remaining = length
	w.head <- &http.Response{
		Status: strconv.Itoa(status) + " " + http.StatusText(status), StatusCode: status,
		Proto: "HTTP/3.0", ProtoMajor: 3, Header: w.header.Clone(), ContentLength: length,
	}
}

func (w *pipeWriter) Write(p []byte) (int, error) {
	w.WriteHeader(http.StatusOK)
	if w.discard || len(p) == 0 {
		return len(p), nil
	}
	n, err := w.pipe.Write(p)
	w.remaining -= int64(n)
	return n, err
}
