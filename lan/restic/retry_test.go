package restic

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/porch-backup/porch/internal/wire"
)

var (
	errMoving  = Wait{Why: wire.Unavailable.Errorf("the buffer is full")}
	errStalled = Wait{Why: wire.Unavailable.Errorf("the line is paused"), Stalled: true}
)

func TestAStoreThatIsAwayGives503ToEverything(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		pack := r.post(Data, "pack")
		for _, r.fault = range []error{wire.Unavailable, syscall.EIO} {
			for _, request := range []string{"HEAD /repo/config", "GET /repo/snapshots/", "GET " + pack, "DELETE " + pack, "POST " + pathOf(Keys, "x")} {
				method, target, _ := strings.Cut(request, " ")
				r.expect(503, method, target, "x")
			}
		}
	})
}

func TestTenRetriesLastAQuarterOfAnHour(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, began := newRig(t), time.Now()
		r.fault = wire.Unavailable
		for attempt := range 11 {
			asked := time.Now()
			r.expect(503, "GET", "/repo/config", "")
			if held := time.Since(asked); held >= 5*time.Minute || attempt == 0 && held > 10*time.Second {
				t.Errorf("attempt %d was held for %v", attempt, held)
			}
		}
		if took := time.Since(began); took < 15*time.Minute {
			t.Errorf("they took %v", took)
		}
	})
}

func TestAFullBufferOnlySlowsAnUploadDown(t *testing.T) {
	for _, full := range []Wait{errMoving, errStalled} {
		synctest.Test(t, func(t *testing.T) {
			r := newRig(t)
			r.full = full
			time.AfterFunc(3*time.Hour, func() { r.set(func() { r.full = nil }) })
			refusals := 0
			for ; r.do("POST", pathOf(Data, "pack"), "pack").Code != 200; refusals++ {
				r.expect(200, "DELETE", pathOf(Data, "pack"), "")
			}
			// A stall is reported, within the ten retries that every restic makes.
			if full.Stalled != (refusals > 0) || refusals >= 10 {
				t.Errorf("%v: refused %d times", full, refusals)
			}
		})
	}
}

func TestPacksKeepTheirPlaceAcrossRetriesAndSmallFilesPass(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.full = errMoving
		var clients sync.WaitGroup
		for _, pack := range []string{"first", "second", "third"} {
			clients.Go(func() {
				for r.do("POST", pathOf(Data, pack), pack).Code != 200 {
					time.Sleep(time.Second)
				}
			})
			time.Sleep(time.Minute)
		}
		r.expect(200, "DELETE", pathOf(Data, "first"), "") // restic's watchdog has struck
		r.post(Locks, "lock")
		r.post(Snapshots, "snapshot")
		for range 3 {
			time.Sleep(time.Minute)
			r.set(func() { r.room++ })
		}
		clients.Wait()
		if want := []string{"lock", "snapshot", "first", "second", "third"}; !slices.Equal(r.order, want) {
			t.Errorf("saved in the order %q", r.order)
		}
	})
}

func TestUploadsOfDeadClientsCannotPileUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.full = errMoving
		var waiting atomic.Int32
		for i := range 3 * maxQueued {
			waiting.Add(1)
			go func() {
				defer waiting.Add(-1)
				r.do("POST", pathOf(Data, fmt.Sprint(i)), fmt.Sprint(i))
			}()
			time.Sleep(time.Second)
		}
		if synctest.Wait(); waiting.Load() != maxQueued {
			t.Errorf("%d uploads wait", waiting.Load())
		}
		r.set(func() { r.full = nil })
		time.Sleep(time.Minute)
	})
}
