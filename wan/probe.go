package wan

import (
	"context"
	"encoding/binary"
	"time"

	"github.com/porch-backup/porch/internal/identity"
)

// A signal is a QUIC datagram: a kind, then three big-endian 64-bit numbers. Even
// a poke has them, since its packet must be long enough to draw a stateless
// reset from a peer that has restarted.
const (
	signalPoke  = 0
	signalProbe = 1
	signalEcho  = 2

	signalSize = 1 + 3*8
)

// Delay is the answer to one probe.
type Delay struct {
	// Up and Down are how long the probe, and its echo, waited in queues.
	Up, Down time.Duration
	// Asked is when the probe left and Sent what Traffic said then; Answered
	// and Received are the same for the echo's arrival.
	Asked, Answered time.Time
	Sent, Received  int64
	// Lost counts the bytes sent to probed peers that did not arrive.
	Lost int64
}

// Probe measures the queues on the way to a connected peer and back. The
// answer, if one comes, goes to Config.Measured.
func (n *Node) Probe(to identity.Key) {
	if l := n.pool.currentTo(to); l != nil {
		l.probe()
	}
}

// maxUnechoed is more probes than a full queue holds.
const maxUnechoed = 64

func (l *link) probe() {
	if l.probes.Add(1) > maxUnechoed {
		l.probes.Add(-1)
	}
	l.signal(signalProbe, l.node.micros(time.Now()), uint64(l.node.socket.sent.Load()), 0)
}

func (n *Node) micros(t time.Time) uint64 { return uint64(t.Sub(n.epoch).Microseconds()) }

// poke makes the peer's QUIC stack answer.
func (l *link) poke() {
	l.signal(signalPoke, 0, 0, 0)
	if l.relayed() {
		l.via.poke()
	}
}

// signal never blocks, as sending a datagram can; it drops the signal instead.
func (l *link) signal(kind byte, a, b, c uint64) {
	if l.signals.Add(1) > 4 {
		l.signals.Add(-1)
		return
	}
	message := append(make([]byte, 0, signalSize), kind)
	for _, v := range []uint64{a, b, c} {
		message = binary.BigEndian.AppendUint64(message, v)
	}
	go func() {
		defer l.signals.Add(-1)
		_ = l.conn.SendDatagram(message) // a failure is like a lost packet
	}()
}

func (l *link) readSignals() {
	for {
		message, err := l.conn.ReceiveDatagram(context.Background())
		if err != nil {
			return
		}
		l.handleSignal(message)
	}
}

func (l *link) handleSignal(message []byte) {
	if len(message) < signalSize {
		return
	}
	n := l.node
	now := time.Now()
	asked := binary.BigEndian.Uint64(message[1:])
	sent := binary.BigEndian.Uint64(message[9:])
	switch message[0] {
	case signalProbe:
		l.signal(signalEcho, asked, sent, n.micros(now))
	case signalEcho:
		// Echoes steer the scheduler, so a peer gets only one for each probe.
		if l.probes.Load() == 0 {
			return
		}
		l.probes.Add(-1)
		l.echoed.Store(true)
		impossible := asked > n.micros(now) || sent > uint64(n.socket.sent.Load())
		if impossible || !n.known(l.key) {
			return
		}
		since := time.Duration(asked) * time.Microsecond
		arrived := time.Duration(binary.BigEndian.Uint64(message[17:])) * time.Microsecond
		d := Delay{Asked: n.epoch.Add(since), Answered: now, Sent: int64(sent), Received: n.socket.received.Load()}
		d.Up, d.Down = l.delays.split(now, now.Sub(d.Asked), arrived-since)
		total := int64(l.conn.ConnectionStats().BytesLost)
		d.Lost = n.lost.Add(total - l.lost)
		l.lost = total
		l.recoverRTT(now.Sub(d.Asked))
		if n.config.Measured != nil {
			n.config.Measured(d)
		}
	}
}

// recoverRTT ends a storm of retransmissions, given the true round trip.
//
// When a queue fills at once, quic-go's probe time-out retires every packet
// before its acknowledgement can arrive. It then never learns the new round
// trip, and resends the same data at about 0.5 Mbit/s, past the scheduler. Each
// packet sent restarts that timer, so a round trip's worth of pokes lets one
// acknowledgement count.
func (l *link) recoverRTT(trip time.Duration) {
	timeout := func() time.Duration {
		const ackDelay = 25 * time.Millisecond
		stats := l.conn.ConnectionStats()
		return stats.SmoothedRTT + 4*stats.MeanDeviation + ackDelay
	}
	if trip < 2*timeout() {
		return
	}
	if !l.recoveringRTT.CompareAndSwap(false, true) {
		return
	}
	l.node.tasks.start(func() {
		defer l.recoveringRTT.Store(false)
		end := time.Now().Add(min(trip*3/2, 3*time.Second))
		for trip > timeout() && time.Now().Before(end) && sleep(l.conn.Context(), timeout()*2/3) {
			l.signal(signalPoke, 0, 0, 0)
		}
	})
}

// baseWindow is how long a path's shortest round trip is remembered: between
// one and two of these. After that, a route that got longer is accepted.
const baseWindow = 10 * time.Minute

// delayMeter tells queues from distance, and one direction from the other,
// although the two clocks differ and drift.
type delayMeter struct {
	started  time.Time
	shortest [2]time.Duration // round trip in this window and the one before
	baseUp   time.Duration    // the way there with empty queues, plus the clocks' difference
}

// split takes a round trip and its first leg, measured across the two clocks,
// and returns the time spent in queues on each leg.
func (m *delayMeter) split(now time.Time, trip, leg time.Duration) (up, down time.Duration) {
	switch {
	case m.started.IsZero():
		*m = delayMeter{now, [2]time.Duration{trip, trip}, leg}
	case now.Sub(m.started) > baseWindow:
		m.started = now
		m.shortest = [2]time.Duration{trip, m.shortest[0]}
	}
	m.shortest[0] = min(m.shortest[0], trip)
	queued := trip - min(m.shortest[0], m.shortest[1])
	// Neither leg's queue can be negative. That pins the base whenever both
	// are empty, which is what corrects for drift.
	up = min(max(leg-m.baseUp, 0), queued)
	m.baseUp = leg - up
	return up, queued - up
}
