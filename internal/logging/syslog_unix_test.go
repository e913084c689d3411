//go:build unix

package logging

import (
	"bytes"
	"net"
	"path/filepath"
	"strings"
	"testing"

	"github.com/rs/zerolog"
)

func TestSyslogGetsEachLineUnderItsOwnPriority(t *testing.T) {
	address := filepath.Join(t.TempDir(), "log")
	var stderr bytes.Buffer
	log := zerolog.New(zerolog.SyncWriter(&syslogWriter{network: "unixgram", address: address, fallback: &stderr}))
	log.Info().Msg("too early")
	if !strings.Contains(stderr.String(), "too early") {
		t.Errorf("without a syslog, stderr has %q", &stderr)
	}

	syslogd, err := net.ListenPacket("unixgram", address)
	if err != nil {
		t.Fatal(err)
	}
	defer syslogd.Close()
	// The facility daemon is 24, and the severity is added.
	for level, priority := range map[zerolog.Level]string{zerolog.DebugLevel: "<31>", zerolog.InfoLevel: "<30>", zerolog.WarnLevel: "<28>", zerolog.ErrorLevel: "<27>"} {
		stderr.Reset()
		log.WithLevel(level).Str("disk", "full").Msg("backups wait")
		if stderr.Len() > 0 {
			t.Fatalf("stderr has %q", &stderr)
		}
		packet := make([]byte, 1000)
		n, _, err := syslogd.ReadFrom(packet)
		if line := string(packet[:n]); err != nil || !strings.HasPrefix(line, priority) || !strings.HasSuffix(line, "]: backups wait disk=full\n") {
			t.Errorf("%s is sent as %q, %v", level, line, err)
		}
	}
}
