package uplink

import (
	"os"
	"sync/atomic"
	"time"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/wan"
	"github.com/porch-backup/porch/wan/route"
)

// line is the scheduler's view of the node and the machine.
type line struct {
	*wan.Node
	lan     string
	device  atomic.Pointer[string] // the WAN interface, or ""
	trusted atomic.Bool
	zone    atomic.Pointer[time.Location]
}

func newLine(node *wan.Node, lan string) *line { return &line{Node: node, lan: lan} }

// refresh looks again at the WAN interface and the clock.
func (l *line) refresh(s Settings) {
	device := s.Interface
	switch device {
	case "none":
		device = ""
	case "", "auto":
		device = ""
		if !l.loopback() && route.Forwarding() {
			if way, ok := route.Default(); ok && way.Interface != l.lan {
				device = way.Interface
			}
		}
	}
	l.device.Store(&device)
	l.zone.Store(localZone("/etc/TZ"))
	_, err := os.Stat(s.ClockFile)
	l.trusted.Store(s.ClockFile == "" || err == nil)
}

func (l *line) loopback() bool { return l.LocalAddr().Addr().IsLoopback() }

func (l *line) Clock() (time.Time, bool) { return time.Now().In(l.zone.Load()), l.trusted.Load() }

func (l *line) Total() (sent, received int64, ok bool) {
	if device := *l.device.Load(); device != "" {
		return route.Counters(device)
	}
	return 0, 0, false
}

func (l *line) Nearby(peer identity.Key) bool {
	if l.loopback() {
		return true
	}
	path, ok := l.Path(peer)
	return ok && path.Addr.Addr().IsLoopback()
}
