package roster

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/wan"
)

func TestAnAddressThatGoesBackAndForthIsNotSavedEachTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, err := Open(Config{Gateway: identity.NewSigner(), StateDir: t.TempDir()})
		if err != nil {
			t.Fatal(err)
		}
		// hear takes in an address a heartbeat later, and returns the one in the file.
		hear := func(addr string) string {
			time.Sleep(r.View().Heartbeat())
			err := r.change(saveThrottled, func(v *View) error {
				v.hints = []wan.Contact{{Addrs: []string{addr}}}
				return nil
			})
			saved, loadErr := wire.Load[file](r.path(), fileVersion)
			if err != nil || loadErr != nil || r.View().hints[0].Addrs[0] != addr {
				t.Fatal(err, loadErr, r.View().hints)
			}
			return saved.Hints[0].Addrs[0]
		}
		const a, b, c = "192.0.2.1:1", "192.0.2.2:1", "192.0.2.3:1"
		hear(a)
		for range 20 {
			if hear(b) != b || hear(a) != b {
				t.Fatal("the file follows each change")
			}
		}
		for range settleBeats {
			hear(a)
		}
		if got := hear(a); got != a {
			t.Errorf("after the address has settled the file has %s", got)
		}
		if got := hear(c); got != c {
			t.Errorf("after a move to a new address the file has %s", got)
		}
	})
}
