// Package webhook tells a URL of the owner's choice when the backups need
// attention, and when they no longer do.
package webhook

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/rs/zerolog"

	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/units"
	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/internal/wire"
)

const (
	pingEvery   = 5 * time.Minute
	remindEvery = units.Day
)

// alarming are the concerns that wait for a person.
var alarming = []status.Kind{
	status.Refused, status.Disk, status.Unreachable, status.Weakened, status.Away, status.Quiet, status.Holding,
	status.Duplicate, status.Clock,
}

// Hook is a gateway's webhook.
type Hook struct {
	Settings
	Status func() status.Status
	Log    zerolog.Logger
	// Failed is called with the first of a run of failures.
	Failed func(error)
	// Transport is for tests.
	Transport http.RoundTripper
}

// notice is what there is to tell.
type notice struct {
	// alarms lists the kinds of the alarming concerns. It is empty when all is well.
	alarms string
	home   string
	text   string
	urgent bool
}

func noticeOf(s status.Status) notice {
	n := notice{home: s.Gateway.Name, text: s.Summary, urgent: s.Level == status.Failure}
	for _, c := range s.Concerns {
		if slices.Contains(alarming, c.Kind) && c.Level != status.Setup {
			n.alarms += string(c.Kind) + " "
			n.text += "\n" + strings.TrimSpace(c.Text+" "+c.Advice)
		}
	}
	return n
}

// Run tells the URL until ctx ends.
func (h Hook) Run(ctx context.Context) {
	if h.URL == "" {
		return
	}
	var (
		seen    string       // the alarms at the last look
		seenAt  = time.Now() // since when they have been so
		told    string       // the alarms that the URL was last told of
		toldAt  time.Time
		retryAt time.Time
		failing bool
		backoff = wake.Backoff{Most: 30 * time.Minute}
		delay   = time.Duration(h.Delay)
	)
	for wake.Wait(ctx, min(max(delay/4, 100*time.Millisecond), 30*time.Second)) {
		s := h.Status()
		n := noticeOf(s)
		if n.alarms != seen {
			seen = n.alarms
			seenAt = time.Now()
		}
		// While the disk is being read, the lack of alarms proves nothing.
		if s.Cause == status.Starting || time.Now().Before(retryAt) {
			continue
		}
		changeHasLasted := n.alarms != told && time.Since(seenAt) >= delay
		repeatIsDue := n.alarms == told && h.shouldRepeat(n, time.Since(toldAt))
		if !changeHasLasted && !repeatIsDue {
			continue
		}
		err := h.send(ctx, n)
		switch {
		case err == nil:
			told = n.alarms
			toldAt = time.Now()
			backoff.Reset()
		case !failing && ctx.Err() == nil:
			h.Log.Warn().Err(err).Msg("the webhook was not told; trying again")
			h.Failed(err)
		}
		failing = err != nil
		if failing {
			retryAt = time.Now().Add(backoff.Next())
		}
	}
}

// shouldRepeat reports whether to send a notice again that was last sent so long ago.
func (h Hook) shouldRepeat(n notice, age time.Duration) bool {
	if h.pings() {
		return age >= pingEvery
	}
	return n.alarms != "" && age >= remindEvery
}

// Test tells the URL how things stand, now.
func (h Hook) Test(ctx context.Context) error {
	if h.URL == "" {
		return wire.Conflict.Errorf("no webhook is set; put a URL in the setting webhook, and restart porchd")
	}
	if err := h.send(ctx, noticeOf(h.Status())); err != nil {
		return wire.Unavailable.Errorf("%v", err)
	}
	return nil
}

// send leaves the URL out of its errors, since whoever knows it can use it.
func (h Hook) send(ctx context.Context, n notice) error {
	ctx, cancel := context.WithTimeout(ctx, 30*time.Second)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, h.URL, strings.NewReader(n.text+"\n"))
	if err != nil {
		return errors.New("the webhook's URL is malformed")
	}
	if h.pings() && n.alarms != "" {
		req.URL = req.URL.JoinPath("fail")
	}
	priority, tag := "default", "white_check_mark"
	if n.urgent {
		priority, tag = "high", "rotating_light"
	} else if n.alarms != "" {
		tag = "warning"
	}
	req.Close = true
	req.Header.Set("Content-Type", "text/plain; charset=utf-8")
	req.Header.Set("Title", strings.TrimSuffix("Porch at "+n.home, " at "))
	req.Header.Set("Priority", priority)
	req.Header.Set("Tags", tag)
	// Following a redirect would turn the message into an empty GET that seems to succeed.
	client := http.Client{Transport: h.Transport, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
	resp, err := client.Do(req)
	if err != nil {
		return fmt.Errorf("the webhook cannot be reached: %w", errors.Unwrap(err)) // always a *url.Error
	}
	defer resp.Body.Close()
	return checkAnswer(resp)
}

// checkAnswer returns an error unless the receiver has taken the notice. The status
// alone does not say so: Healthchecks answers 200 to pings that it drops, and so
// does the home page of a service whose URL lacks the topic or the check.
func checkAnswer(resp *http.Response) error {
	if resp.StatusCode/100 != 2 {
		return fmt.Errorf("the webhook answered %d %s; check its URL", resp.StatusCode, http.StatusText(resp.StatusCode))
	}
	start, _ := io.ReadAll(io.LimitReader(resp.Body, 256)) // a body that breaks off takes nothing back
	body := strings.ToLower(strings.TrimSpace(string(start)))
	switch {
	case body == "ok (not found)":
		return errors.New("the webhook's service knows no such check, and dropped the message; copy the check's URL again")
	case body == "ok (rate limited)":
		return errors.New("the webhook's service dropped the message, as the check gets too many; try again in a minute, and give each gateway a check of its own")
	case strings.HasPrefix(body, "<!doctype html") || strings.HasPrefix(body, "<html"):
		return errors.New("the webhook answered with a web page, so the message has probably reached nobody; check that its URL is the one for sending")
	}
	return nil
}
