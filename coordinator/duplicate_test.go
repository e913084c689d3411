package coordinator

import (
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/porch-backup/porch/wan/circle"
)

func TestOfTwoCopiesOfAGatewayOneSpeaksAndBothAreTold(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		n := w.startMany(1)[0]
		g := newGateway()
		if err := g.join(t.Context(), n, w.ticket(n, 1)); err != nil {
			t.Fatal(err)
		}
		original := circle.Heartbeat{Report: g.report, Instance: 1}
		copied := circle.Heartbeat{Report: g.report, Instance: 2}
		copied.Report.Name = "spare"
		copied.Report.Addrs = []string{"192.0.2.2:7451"}

		// run returns the addresses that the home has had in turn, and each copy's last answer.
		run := func(beats int, copies ...circle.Heartbeat) (addrs []string, told []bool) {
			for range beats {
				told = nil
				for _, heartbeat := range copies {
					time.Sleep(beat / time.Duration(len(copies)))
					pulse, err := n.heartbeat(t.Context(), g.key, heartbeat)
					h, _ := n.Home(g.id)
					if err != nil || !h.Online {
						t.Fatalf("online %v, %v", h.Online, err)
					}
					addrs = append(addrs, h.Addresses[0])
					told = append(told, pulse.Duplicate)
				}
			}
			return slices.Compact(addrs), told
		}
		run(3, original, copied)
		addrs, told := run(40, original, copied)
		h, _ := n.Home(g.id)
		if len(addrs) != 1 || slices.Contains(told, false) || h.Problem != duplicateProblem {
			t.Errorf("the home was at %v; told %v; the operator sees %q", addrs, told, h.Problem)
		}

		// The one that is switched off is the one that spoke.
		left := original
		if addrs[0] == original.Report.Addrs[0] {
			left = copied
		}
		addrs, told = run(6, left)
		h, _ = n.Home(g.id)
		if addrs[len(addrs)-1] != left.Report.Addrs[0] || told[0] || h.Problem == duplicateProblem {
			t.Errorf("afterwards the home was at %v; told %v; the operator sees %q", addrs, told, h.Problem)
		}
	})
}
