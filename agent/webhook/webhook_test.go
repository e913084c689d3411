package webhook

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/porch-backup/porch/agent/status"
)

// receiver stands in for the network, so that no request leaves the process.
type receiver struct {
	t      *testing.T
	hook   Hook
	mu     sync.Mutex
	state  status.Status
	answer int // 0 for none
	body   string
	got    []string
}

func receive(t *testing.T, url string) *receiver {
	r := &receiver{t: t, state: well, answer: http.StatusOK}
	r.hook = Hook{Settings: DefaultSettings(), Transport: r}
	r.hook.URL = url
	r.hook.Status = func() status.Status { r.mu.Lock(); defer r.mu.Unlock(); return r.state }
	r.hook.Failed = func(err error) { r.mu.Lock(); defer r.mu.Unlock(); r.got = append(r.got, err.Error()) }
	go r.hook.Run(t.Context())
	return r
}

func (r *receiver) RoundTrip(req *http.Request) (*http.Response, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.answer == 0 {
		return nil, errors.New("no route")
	}
	if body, _ := io.ReadAll(req.Body); r.answer == http.StatusOK {
		r.got = append(r.got, fmt.Sprint(req.URL.RequestURI(), " ", req.Header.Get("Priority"), " ", strings.TrimSpace(string(body))))
	}
	return &http.Response{StatusCode: r.answer, Header: http.Header{"Location": {"/login"}}, Body: io.NopCloser(strings.NewReader(r.body))}, nil
}

func (r *receiver) during(length time.Duration, s status.Status, answer int, want ...string) {
	r.t.Helper()
	r.mu.Lock()
	r.state, r.answer, r.got = s, answer, nil
	r.mu.Unlock()
	time.Sleep(length + time.Millisecond)
	r.mu.Lock()
	defer r.mu.Unlock()
	if !slices.Equal(r.got, want) {
		r.t.Errorf("got %q, want %q", r.got, want)
	}
}

func troubled(level status.Level, kind status.Kind) status.Status {
	return status.Status{Summary: "Bad.", Level: level, Cause: kind, Concerns: []status.Concern{status.Concernf(kind, "%s; act", kind).At(level)}}
}

var (
	well     = status.Status{Summary: "Safe.", Level: status.OK}
	noDisk   = troubled(status.Failure, status.Disk)
	starting = troubled(status.Busy, status.Starting)
)

func TestAMessageIsSentForWhatLasts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := receive(t, "https://ntfy.invalid/secret")
		r.during(48*time.Hour, well, 200)
		r.during(time.Minute, noDisk, 200)
		r.during(time.Hour, troubled(status.Warning, status.Holder), 200)
		r.during(time.Hour, troubled(status.Setup, status.Disk), 200)
		r.during(time.Hour, noDisk, 200, "/secret high Bad.\nDisk. Act.")
		r.during(24*time.Hour, noDisk, 200, "/secret high Bad.\nDisk. Act.")
		r.during(time.Hour, starting, 200)
		r.during(time.Hour, well, 200, "/secret default Safe.")
		r.during(time.Hour, troubled(status.Warning, status.Weakened), 200, "/secret default Bad.\nWeakened. Act.")

		quiet := troubled(status.Warning, status.Quiet)
		r.during(time.Hour, quiet, 0, "the webhook cannot be reached: no route")
		r.during(time.Hour, quiet, http.StatusFound)
		r.during(time.Hour, quiet, 200, "/secret default Bad.\nQuiet. Act.")
	})
}

func TestPingsAreRegularAndSayWhenSomethingFails(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := receive(t, "https://checks.invalid/ping/key/?create=1")
		const fine = "/ping/key/?create=1 default Safe."
		r.during(11*time.Minute, well, 200, fine, fine, fine)
		const failed = "/ping/key/fail?create=1 high Bad.\nDisk. Act."
		r.during(8*time.Minute, noDisk, 200, failed, failed)
		r.during(3*time.Minute, well, 200, fine)
	})
}

func TestA200ThatDropsTheMessageIsAFailure(t *testing.T) {
	for body, want := range map[string]string{
		"OK":                            "",
		`{"id":"x","event":"message"}`:  "",
		"OK (not found)":                "no such check",
		"OK (not found)\n":              "no such check",
		"OK (rate limited)":             "too many",
		"<!DOCTYPE html><title>Sign in": "web page",
	} {
		for _, url := range []string{"https://checks.invalid/ping/key", "https://checks.invalid/key"} {
			r := &receiver{answer: http.StatusOK, body: body}
			hook := Hook{Settings: Settings{URL: url, Style: Auto}, Transport: r, Status: func() status.Status { return well }}
			err := hook.Test(t.Context())
			if (err == nil) != (want == "") || !strings.Contains(fmt.Sprint(err), want) {
				t.Errorf("%q from %s gave %v; want %q", body, url, err, want)
			}
		}
	}
}

func TestARunningHookReportsACheckThatWasDeleted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := receive(t, "https://checks.invalid/ping/key")
		const ping = "/ping/key default Safe."
		r.during(time.Minute, well, 200, ping)
		r.mu.Lock()
		r.body = "OK (not found)"
		r.mu.Unlock()
		r.during(4*time.Minute+45*time.Second, well, 200, ping, "the webhook's service knows no such check, and dropped the message; copy the check's URL again")
	})
}
