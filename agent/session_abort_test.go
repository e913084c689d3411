package agent

import (
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"time"
)

func TestAConnectionThatADeadlineHasSpoiltIsNotUsedAgain(t *testing.T) {
	var (
		ss             sessions
		spoilt, doomed atomic.Bool
	)
	ss.set(&session{ctx: t.Context()})
	serve := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if spoilt.Swap(true) {
			return
		}
		_ = http.NewResponseController(w).SetReadDeadline(time.Now())
		<-r.Context().Done()
	})
	handler := ss.handler(func(*session) http.Handler { return serve })
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		ended := r.Context().Err() != nil
		handler.ServeHTTP(w, r)
		if ended {
			doomed.Store(true)
		}
	}))
	defer server.Close()
	for range 2 {
		response, err := server.Client().Get(server.URL)
		if err != nil {
			t.Fatal(err)
		}
		_ = response.Body.Close()
	}
	if doomed.Load() {
		t.Error("a request was answered although its context had ended before it began")
	}
}
