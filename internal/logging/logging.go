// Package logging sets up the daemons' log: plain lines for people and syslog,
// or JSON for collectors.
package logging

import (
	"errors"
	"io"
	"time"

	"github.com/rs/zerolog"

	"github.com/porch-backup/porch/internal/settings"
)

// Settings are the options of a log.
type Settings struct {
	Level  Level
	JSON   bool
	Syslog bool
}

// Default returns what holds when nothing is said.
func Default() Settings { return Settings{Level: Level(zerolog.InfoLevel)} }

// Options lists the options that fill s.
func (s *Settings) Options() []settings.Option {
	return []settings.Option{
		settings.Var("log_level", "how much to log: debug, info, warn or error", &s.Level),
		settings.Bool("log_json", "log JSON instead of plain lines", &s.JSON),
		settings.Bool("log_syslog", "log to syslog instead of stderr; OpenWrt's service turns it on", &s.Syslog),
	}
}

// Logger returns a log on w.
func (s Settings) Logger(w io.Writer) zerolog.Logger {
	if !s.JSON {
		w = zerolog.ConsoleWriter{Out: w, NoColor: true, TimeFormat: time.DateTime}
	}
	if s.Syslog {
		w = s.toSyslog(w)
	}
	return zerolog.New(zerolog.SyncWriter(w)).Level(zerolog.Level(s.Level)).With().Timestamp().Logger()
}

// Level is a flag.Value.
type Level zerolog.Level

// Set reads the name of a level.
func (l *Level) Set(text string) error {
	level, err := zerolog.ParseLevel(text)
	if err != nil || level < zerolog.DebugLevel || level > zerolog.ErrorLevel {
		return errors.New("expected debug, info, warn or error")
	}
	*l = Level(level)
	return nil
}

func (l Level) String() string { return zerolog.Level(l).String() }

// Type names the value in help texts.
func (Level) Type() string { return "level" }
