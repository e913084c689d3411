package uplink

import (
	"net/netip"

	"github.com/porch-backup/porch/wan/portmap"
)

func (u *Uplink) mapPortLocked(on bool) {
	switch {
	case on && u.mapper == nil:
		u.mapper = portmap.Start(u.node.LocalAddr().Port(), u.mapped)
	case !on && u.mapper != nil:
		u.mapper.Close()
		u.mapper = nil
		u.node.SetMapped(netip.AddrPort{})
	}
}

func (u *Uplink) mapped(state portmap.State) {
	u.node.SetMapped(state.Outer)
	if state.Method != "" {
		u.log.Info().Stringer("outer", state.Outer).Str("by", state.Method).Msg("the router forwards the port")
	} else if state.Problem != "" {
		u.log.Info().Stringer("router", state.Router).Msg("no port is forwarded: " + state.Problem)
	}
}

// remap asks the router again, since peers notice its new address first.
func (u *Uplink) remap() {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.mapper != nil && u.mapper.State().Method != "" {
		u.mapper.Refresh()
	}
}

func (u *Uplink) mapping() portmap.State {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.mapper == nil {
		return portmap.State{}
	}
	return u.mapper.State()
}
