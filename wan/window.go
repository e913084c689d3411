package wan

import (
	"io"
	"net/http"
	"time"

	"github.com/porch-backup/porch/internal/wire"
)

// QUIC doubles a stream's window whenever it is read faster than a window in four
// round trips, and the sender may then fill it. No setting holds a single stream
// back, so one that may not grow is read a step at a time, just below that pace.
const (
	narrowStep  = narrowWindow / 8
	narrowTrips = 5
)

// body is a request's body, read within its caller's limits.
type body struct {
	io.ReadCloser
	link    *link
	request *http.Request
	// stranger is set until the caller is found to be known.
	stranger bool
	read     int64
	wide     bool
}

func (b *body) Read(p []byte) (int, error) {
	if p = p[:b.admit(len(p))]; b.stranger && b.read > strangerBody {
		return 0, wire.TooLarge.Errorf("a gateway outside the circle may send only short requests")
	}
	n, err := b.ReadCloser.Read(p)
	b.read += int64(n)
	return n, err
}

// admit returns how much may be read now, once it is time to.
func (b *body) admit(wanted int) int {
	n := b.link.node
	if free := narrowWindow/2 - b.read; free > 0 {
		return min(wanted, int(free))
	}
	// The handler may have learnt of the caller in the meantime.
	b.stranger = b.stranger && (b.read <= strangerBody || !n.known(b.link.key))
	if b.wide = b.wide || !b.stranger && n.limits.wideStreams.Take(b.link.key, 1); b.wide {
		return wanted
	}
	step := min(wanted, narrowStep)
	sleep(b.request.Context(), b.link.conn.ConnectionStats().SmoothedRTT*time.Duration(narrowTrips*step)/narrowWindow)
	return step
}

// release gives the wide window back once the handler has returned.
func (b *body) release() {
	if b.wide {
		b.link.node.limits.wideStreams.Give(b.link.key, 1)
	}
}
