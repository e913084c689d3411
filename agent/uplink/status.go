package uplink

import (
	"time"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/scheduler"
	"github.com/porch-backup/porch/wan"
	"github.com/porch-backup/porch/wan/portmap"
)

// Status is the "wan" object of `porchd status --json`.
type Status struct {
	// Bytes on the wire since porchd started.
	SentBytes     int64 `json:"sent_bytes"`
	ReceivedBytes int64 `json:"received_bytes"`
	scheduler.Status

	Port      uint16        `json:"port"`
	Addresses []string      `json:"addresses"`
	NAT       wan.NAT       `json:"nat"`
	Mapping   portmap.State `json:"port_mapping"`
	Interface string        `json:"interface,omitempty"` // whose counters are read
	ClockSet  bool          `json:"clock_set"`
	Peers     []PeerStatus  `json:"peers"`
}

// PeerStatus describes the connection to one peer.
type PeerStatus struct {
	Key       identity.Key `json:"key"`
	Address   string       `json:"address"` // the peer's, or the relay's
	Relayed   bool         `json:"relayed"`
	RTTMillis float64      `json:"rtt_ms"`
}

// Status reports the present state.
func (u *Uplink) Status() Status {
	s := Status{
		Status: u.pacer.Status(), Port: u.node.LocalAddr().Port(), Addresses: u.node.Addrs(),
		NAT: u.node.NAT(), Mapping: u.mapping(), Interface: *u.line.device.Load(), ClockSet: u.line.trusted.Load(), Peers: []PeerStatus{},
	}
	s.SentBytes, s.ReceivedBytes = u.node.Traffic()
	for _, p := range u.node.Paths() {
		s.Peers = append(s.Peers, PeerStatus{p.Peer, p.Addr.String(), p.Relayed(), p.RTT.Round(time.Millisecond/10).Seconds() * 1e3})
	}
	return s
}
