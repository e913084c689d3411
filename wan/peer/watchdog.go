package peer

import (
	"context"
	"errors"
	"io"
	"time"
)

// Stall is how long a live peer may leave a call or a transfer standing still.
const Stall = time.Minute

// ErrStalled is why a Watchdog ends its context.
var ErrStalled = errors.New("the other gateway stopped in mid-transfer")

// Watchdog ends a transfer that the other side has stalled. Time that this side
// spends waiting for its own scheduler does not count, since a pause may last
// for days.
type Watchdog struct {
	timer  *time.Timer
	cancel context.CancelCauseFunc
}

// Watch starts a watchdog, which must be stopped.
func Watch(ctx context.Context) (context.Context, *Watchdog) {
	ctx, cancel := context.WithCancelCause(ctx)
	return ctx, &Watchdog{time.AfterFunc(Stall, func() { cancel(ErrStalled) }), cancel}
}

// Stop ends the context.
func (w *Watchdog) Stop() {
	w.timer.Stop()
	w.cancel(nil)
}

// Own wraps this side's source, so that the watchdog runs only between reads.
func (w *Watchdog) Own(r io.Reader) io.Reader { return timedReader{r, w.timer, false} }

// Theirs wraps the network's side, so that the watchdog runs only during reads.
func (w *Watchdog) Theirs(r io.Reader) io.Reader { return timedReader{r, w.timer, true} }

type timedReader struct {
	io.Reader
	timer  *time.Timer
	during bool // the timer runs during reads, and otherwise between them
}

func (w timedReader) Read(p []byte) (int, error) {
	w.run(w.during)
	defer w.run(!w.during)
	return w.Reader.Read(p)
}

func (w timedReader) run(on bool) {
	if on {
		w.timer.Reset(Stall)
	} else {
		w.timer.Stop()
	}
}
