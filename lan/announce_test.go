package lan

import (
	"context"
	"net/netip"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/porch-backup/porch/internal/dnssd"
)

func TestMulticastsAreASecondApartAndNoQuestionGoesUnanswered(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		type multicast struct {
			at  time.Duration
			ttl uint32
		}
		var sent []multicast
		var pace multicastPacer
		start := time.Now()
		send := func(ttl uint32) { sent = append(sent, multicast{time.Since(start), ttl}) }
		asked := make(chan struct{}, 1)

		// A question every 10 ms for 1.5 s, then silence, and a change of address at 3.5 s.
		go func() {
			for range 150 {
				time.Sleep(10 * time.Millisecond)
				select {
				case asked <- struct{}{}:
				default:
				}
			}
		}()
		for _, lifetime := range []time.Duration{3500 * time.Millisecond, 1200 * time.Millisecond} {
			ctx, cancel := context.WithTimeout(t.Context(), lifetime)
			pace.run(ctx, asked, send)
			cancel()
		}
		const ms = time.Millisecond
		want := []multicast{{0, recordTTL}, {1000 * ms, recordTTL}, {2000 * ms, recordTTL}, {3500 * ms, 0}, {4500 * ms, recordTTL}, {5500 * ms, 0}}
		if !slices.Equal(sent, want) {
			t.Errorf("it sent %v, want %v", sent, want)
		}
	})
}

func TestABrowsersInstanceCountsOnlyWithAKey(t *testing.T) {
	digits, _ := testRecords.key.MarshalText()
	at := netip.MustParseAddrPort("192.168.1.1:7450")
	many := slices.Repeat([]netip.AddrPort{at}, 3*maxHosts)
	found := gatewayAddresses(dnssd.Instance{Text: []string{"v=1", keyText + string(digits)}, Addresses: many})
	if len(found) != maxHosts || found[0] != (discovered{testRecords.key, at.String()}) {
		t.Errorf("it found %v", found)
	}
	if found := gatewayAddresses(dnssd.Instance{Text: []string{keyText + "short"}, Addresses: many}); len(found) > 0 {
		t.Errorf("without a key it found %v", found)
	}
}
