package agent

import (
	"errors"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/porch-backup/porch/internal/disk"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/wan/circle"
)

func TestEachStateOfTheDiskIsToldAndOnlyTheHouseholdLearnsThePath(t *testing.T) {
	problem := func(state disk.State) *disk.Problem { return &disk.Problem{State: state, Message: "/mnt/usb is bad"} }
	for _, c := range []struct {
		absent, stalled, full *disk.Problem
		session               *session
		state, toOthers       string
	}{
		{session: &session{}},
		{session: &session{}, full: problem(disk.Full)},
		{state: wire.DiskStarting, toOthers: "its disk is still being read"},
		{session: &session{}, stalled: problem(disk.Stalled), state: "stalled", toOthers: "its disk has stopped answering"},
		{session: &session{}, absent: problem(disk.Failing), state: "failing", toOthers: "its disk is failing"},
		{absent: problem(disk.Different), state: "different", toOthers: "its disk is not the one it had"},
		{absent: problem(disk.Unsuitable), state: "unsuitable", toOthers: "its disk cannot be used"},
	} {
		var a Agent
		a.disk.absent.Store(c.absent)
		a.disk.stalled.Store(c.stalled)
		a.disk.full.Store(c.full)
		a.sessions.set(c.session)
		own, others := a.refuseHousehold(), a.refuseHolding()
		if c.state == "" {
			if err := errors.Join(own, others); err != nil {
				t.Errorf("a disk that serves is refused: %v", err)
			}
			continue
		}
		// An older device waits only for Unavailable.
		if !errors.Is(own, wire.Unavailable) || wire.DiskState(own) != c.state || wire.DiskState(others) != c.state {
			t.Fatalf("%s: the refusals are %v and %v", c.state, own, others)
		}
		namesPath := strings.Contains(own.Error(), "/mnt/usb")
		if namesPath != (c.state != wire.DiskStarting) || others.Error() != c.toOthers {
			t.Errorf("%s: the household is told %q, and the others %q", c.state, own, others)
		}
	}
}

func TestAStalledCoordinatorRefusesChangesButHearsHeartbeats(t *testing.T) {
	r := role{agent: &Agent{}}
	r.agent.disk.stalled.Store(&disk.Problem{State: disk.Stalled})
	r.running.Store(&runningRole{handler: http.HandlerFunc(func(http.ResponseWriter, *http.Request) {})})
	for path, want := range map[string]string{
		string(circle.CallInvite):    "stalled",
		string(circle.CallJoin):      "stalled",
		string(circle.CallRemove):    "stalled",
		string(circle.CallHeartbeat): "",
	} {
		w := httptest.NewRecorder()
		r.ServeHTTP(w, httptest.NewRequest(http.MethodPost, path, nil))
		if err := wire.Check(w.Result()); wire.DiskState(err) != want || (err == nil) != (want == "") {
			t.Errorf("%s gets %v", path, err)
		}
	}
}
