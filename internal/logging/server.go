package logging

import (
	"context"
	"log"
	"strings"
	"time"

	"github.com/rs/zerolog"
	"golang.org/x/time/rate"
)

// ServerErrors returns the ErrorLog of an http.Server, which writes to the logger of ctx
// (see zerolog.Ctx). It drops failed handshakes, which any scanner causes. What is left,
// such as a handler's panic, is logged at most ten times at once and then once a minute.
func ServerErrors(ctx context.Context) *log.Logger {
	return log.New(serverErrors{zerolog.Ctx(ctx), rate.NewLimiter(rate.Every(time.Minute), 10)}, "", 0)
}

type serverErrors struct {
	log   *zerolog.Logger
	lines *rate.Limiter
}

func (e serverErrors) Write(line []byte) (int, error) {
	text := strings.TrimSpace(string(line))
	if !strings.HasPrefix(text, "http: TLS handshake error") && e.lines.Allow() {
		e.log.Error().Msg(text)
	}
	return len(line), nil
}
