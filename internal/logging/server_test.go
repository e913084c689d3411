package logging

import (
	"bytes"
	"strings"
	"testing"

	"github.com/rs/zerolog"
)

func TestAServerLogsPanicsWithinBoundsAndNoFailedHandshakes(t *testing.T) {
	var out bytes.Buffer
	log := ServerErrors(zerolog.New(&out).WithContext(t.Context()))
	for range 100 {
		log.Printf("http: TLS handshake error from 127.0.0.1:1: EOF")
		log.Printf("http: panic serving 127.0.0.1:1: oops")
	}
	if panics := strings.Count(out.String(), "oops"); panics < 10 || panics > 20 || strings.Contains(out.String(), "handshake") {
		t.Errorf("the log has:\n%s", &out)
	}
}
