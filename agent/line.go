package agent

import (
	"context"
	"net/http"
	"time"

	"github.com/porch-backup/porch/internal/wire"
)

// The control calls that concern the line. Both answer with what holds
// transfers back afterwards, if anything.
const (
	CallPause  wire.Call[time.Duration, string] = "/pause"
	CallResume wire.Call[wire.None, string]     = "/resume"
)

func (a *Agent) routeLine(mux *http.ServeMux) {
	command(mux, CallDoctor, a.examine)
	command(mux, CallPause, func(_ context.Context, d time.Duration) (string, error) {
		err := a.uplink.Pause(d)
		return a.uplink.Status().Held, err
	})
	command(mux, CallResume, func(context.Context, wire.None) (string, error) {
		err := a.uplink.Resume()
		return a.uplink.Status().Held, err
	})
}

// Reload takes the settings that can change without a restart: those of the line, the offer, the code and the name.
func (a *Agent) Reload(cfg Config) {
	cfg = a.tune(&cfg).Config
	a.log.Info().Stringer("upload_rate", cfg.Uplink.Upload).Msg("the line's settings are reloaded, as are offer, redundancy and name; any other needs a restart")
}
