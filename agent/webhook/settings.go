package webhook

import (
	"errors"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/porch-backup/porch/internal/settings"
	"github.com/porch-backup/porch/internal/units"
)

// Style is how a receiver wants to be told.
type Style string

// The styles.
const (
	Auto    Style = "auto"
	Message Style = "message" // a text when something changes, as for ntfy
	Ping    Style = "ping"    // regular signs of life, as for Healthchecks
)

// Settings are the webhook's options.
type Settings struct {
	URL   string
	Style Style
	Delay units.Duration
}

// DefaultSettings has no receiver, and a delay that outlasts a disk's spin-up at boot.
func DefaultSettings() Settings { return Settings{Style: Auto, Delay: units.Duration(2 * time.Minute)} }

// Options lists the options that fill s.
func (s *Settings) Options() []settings.Option {
	return []settings.Option{
		settings.Parsed("webhook", "URL that is told of stale backups, lost protection and a missing disk", "url", &s.URL, parseURL),
		settings.Parsed("webhook_style", "message as for ntfy, ping as for Healthchecks, or auto to go by the URL", "style", &s.Style, parseStyle),
		settings.Var("webhook_delay", "how long a change must last before the webhook is told", &s.Delay),
	}
}

func parseURL(text string) (string, error) {
	text = strings.TrimSpace(text)
	if text == "" {
		return "", nil
	}
	u, err := url.Parse(text)
	if err != nil || u.Host == "" || !slices.Contains([]string{"http", "https"}, u.Scheme) {
		return "", errors.New("expected a URL that begins with https:// or http://")
	}
	return text, nil
}

func parseStyle(text string) (Style, error) {
	switch style := Style(strings.ToLower(strings.TrimSpace(text))); style {
	case Auto, Message, Ping:
		return style, nil
	}
	return "", errors.New("expected auto, message or ping")
}

// pings recognises the hosted Healthchecks, and the path of a self-hosted one.
func (s Settings) pings() bool {
	if s.Style != Auto {
		return s.Style == Ping
	}
	u, err := url.Parse(s.URL)
	if err != nil {
		return false
	}
	return strings.EqualFold(u.Hostname(), "hc-ping.com") || strings.Contains(u.Path, "/ping/")
}
