package uplink

import (
	"sync/atomic"
	"time"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/wan"
	"github.com/porch-backup/porch/wan/route"
)

// line is the scheduler's view of the node and the machine.
type line struct {
	*wan.Node
	lan    string
	device atomic.Pointer[string] // the WAN interface, or ""
	zone   atomic.Pointer[time.Location]
}

func newLine(node *wan.Node, lan string) *line { return &line{Node: node, lan: lan} }

// refresh looks again for the WAN interface and the time zone.
func (l *line) refresh(setting string) {
	device := setting
	switch setting {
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
}

func (l *line) loopback() bool       { return l.LocalAddr().Addr().IsLoopback() }
func (l *line) Zone() *time.Location { return l.zone.Load() }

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
