package e2e_test

import (
	"strings"
	"testing"
	"time"

	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/lab/netlab"
)

// lineFault is something that befalls the line of one of two homes in mid-block.
type lineFault struct {
	owner, holder netlab.Kind
	befall        func(owner, holder *house)
}

var lineFaults = map[string]lineFault{
	"loss": {netlab.Cone, netlab.Public, func(owner, _ *house) { owner.line.Lose(5) }},
	"partition": {netlab.Cone, netlab.Cone, func(owner, _ *house) {
		owner.line.Lose(100)
		owner.Await("it has given up every connection", func(s status.Status) bool { return len(s.WAN.Peers) == 0 })
		owner.line.Lose(0)
	}},
	"sender-reconnects":       {netlab.Public, netlab.Cone, func(owner, _ *house) { owner.line.Reconnect(time.Second) }},
	"receiver-reconnects":     {netlab.Cone, netlab.Public, func(_, holder *house) { holder.line.Reconnect(time.Second) }},
	"receiver-NAT-reconnects": {netlab.Cone, netlab.Cone, func(_, holder *house) { holder.line.Reconnect(time.Second) }},
	"relayed-reconnects":      {netlab.Symmetric, netlab.Cone, func(owner, _ *house) { owner.line.Reconnect(time.Second) }},
	"MTU-shrinks":             {netlab.Public, netlab.Public, func(owner, _ *house) { owner.line.MTU(1280) }},
}

// suffer sends one block through a fault. It returns the bytes that the owner put
// on the line beyond the block and its packets' headers, and how long the block
// stood still after the fault had befallen.
func (f lineFault) suffer(t testing.TB) (resent int64, stalled time.Duration) {
	const size, headers = 4 << 20, 1.055
	w := newTown(t, "--heartbeat", "5s")
	holder := w.house("holder", f.holder, "--port-mapping=false")
	owner := w.house("owner", f.owner, "--port-mapping=false", "--redundancy", "1/1", "--upload-rate", "8mbit", "--buffer-size", "1GB")
	owner.awaitGroup(1)
	w.Nft(`table ip marks { chain forward { type filter hook forward priority 1; ip saddr ` + owner.line.Addr() + ` udp length > 1000 ip dscp != 1 counter; }; }`)
	owner.laptop().Porch("backup", lab.Folder(t, 1, size)).OK()
	holder.Await("a block is under way", func(s status.Status) bool { return s.WAN.ReceivedBlockBytes > size/2 })
	f.befall(owner, holder)
	var last int64
	moved := time.Now()
	s := owner.Await("all is safe", func(s status.Status) bool {
		if now := holder.Status().WAN.ReceivedBlockBytes; now != last {
			last = now
			stalled = max(stalled, time.Since(moved))
			moved = time.Now()
		}
		return isSafe(s)
	})
	if marks := w.Run("", "nft", "list", "table", "ip", "marks"); !strings.Contains(marks, "packets 0 ") {
		t.Errorf("packets lacked the lower-effort mark:\n%s", marks)
	}
	return s.WAN.SentBytes - int64(float64(holder.Status().Held.OnGatewayBytes)*headers), stalled
}

func TestABlockOutlivesTheLinesFaults(t *testing.T) {
	t.Parallel()
	sideBySide(t, lineFaults, func(t *testing.T, f lineFault) {
		resent, stalled := f.suffer(t)
		if t.Logf("%d bytes more than the block, after a stall of %s", resent, stalled); resent >= 1<<20 {
			t.Error("that is 1 MiB or more")
		}
	})
}
