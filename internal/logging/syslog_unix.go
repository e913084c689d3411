//go:build unix

package logging

import (
	"bytes"
	"io"
	"log/syslog"
	"os"
	"path/filepath"

	"github.com/rs/zerolog"
)

// syslogWriter files each line under its own priority. procd files all of stderr as errors.
// Its caller serialises the writes.
type syslogWriter struct {
	network, address string // both empty for the system's own
	json             bool
	fallback         io.Writer // for the lines that syslog does not take
	conn             *syslog.Writer
}

func (s Settings) toSyslog(fallback io.Writer) io.Writer {
	return &syslogWriter{json: s.JSON, fallback: fallback}
}

func (w *syslogWriter) Write(event []byte) (int, error) { return w.WriteLevel(zerolog.NoLevel, event) }

func (w *syslogWriter) WriteLevel(level zerolog.Level, event []byte) (int, error) {
	if w.send(level, event) != nil {
		return w.fallback.Write(event)
	}
	return len(event), nil
}

func (w *syslogWriter) send(level zerolog.Level, event []byte) (err error) {
	if w.conn == nil {
		w.conn, err = syslog.Dial(w.network, w.address, syslog.LOG_DAEMON, filepath.Base(os.Args[0]))
		if err != nil {
			return err
		}
	}
	line := string(event)
	if !w.json {
		var plain bytes.Buffer
		format := zerolog.ConsoleWriter{Out: &plain, NoColor: true, PartsOrder: []string{zerolog.MessageFieldName}}
		if _, err := format.Write(event); err != nil {
			return err
		}
		line = plain.String()
	}
	switch level {
	case zerolog.TraceLevel, zerolog.DebugLevel:
		return w.conn.Debug(line)
	case zerolog.InfoLevel, zerolog.NoLevel:
		return w.conn.Info(line)
	case zerolog.WarnLevel:
		return w.conn.Warning(line)
	default:
		return w.conn.Err(line)
	}
}
