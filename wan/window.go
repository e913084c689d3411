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

// limitedBody is a request's body, read within its caller's limits.
type limitedBody struct {
	io.ReadCloser
	link    *link
	request *http.Request
	// stranger is set until the caller is found to be known.
	stranger bool
	read     int64
	wide     bool
}

func (b *limitedBody) Read(p []byte) (int, error) {
	p = p[:b.throttle(len(p))]
	if b.stranger && b.read > maxStrangerBody {
		return 0, wire.TooLarge.Errorf("a gateway outside the circle may send only short requests")
	}
	n, err := b.ReadCloser.Read(p)
	b.read += int64(n)
	return n, err
}

// throttle waits until the next read is due, and returns how many bytes it may take.
func (b *limitedBody) throttle(wanted int) int {
	n := b.link.node
	if free := narrowWindow/2 - b.read; free > 0 {
		return min(wanted, int(free))
	}
	// The handler may have learnt of the caller in the meantime.
	if b.stranger && b.read > maxStrangerBody {
		b.stranger = !n.known(b.link.key)
	}
	if !b.wide && !b.stranger {
		b.wide = n.limits.wideStreams.Take(b.link.key, 1)
	}
	if b.wide {
		return wanted
	}
	step := min(wanted, narrowStep)
	sleep(b.request.Context(), b.link.conn.ConnectionStats().SmoothedRTT*time.Duration(narrowTrips*step)/narrowWindow)
	return step
}

// release gives the wide window back once the handler has returned.
func (b *limitedBody) release() {
	if b.wide {
		b.link.node.limits.wideStreams.Give(b.link.key, 1)
	}
}
