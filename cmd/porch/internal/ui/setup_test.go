package ui

import (
	"encoding/json"
	"testing"

	"github.com/porch-backup/porch/companion/scenetest"
	"github.com/porch-backup/porch/companion/snapshot"
	"github.com/porch-backup/porch/internal/lab"
)

func TestWordsAreCalledVoidOnlyIfTheyWereNeverConfirmed(t *testing.T) {
	t.Parallel()
	home := lab.NewHome(t, "home")
	home.InProcess = true
	home.Start()
	v := serve(t, newFolders(t), Command)
	begin := func() (shown *shownSheet) {
		post[none](v, "/api/setup", setupRequest{pairingForm: pairingForm{Code: home.Code(), Gateway: home.LAN}})
		lab.Eventually(t, func() error {
			shown = v.server.sheet.Load()
			return lab.Unless(shown != nil, "no sheet: %+v", v.server.jobs.states())
		})
		return shown
	}
	stop := func() (outcome pairing) {
		post[none](v, "/api/jobs/pair/stop", none{})
		scenetest.Must(t, json.Unmarshal(v.awaitJob(pairJob).Result, &outcome))
		return outcome
	}
	begin()
	if outcome := stop(); !outcome.Void || outcome.KeepSheet {
		t.Errorf("before the check: %+v", outcome)
	}

	shown := begin()
	var typed confirmation
	for _, n := range shown.Check {
		typed.Words = append(typed.Words, shown.Words[n-1])
	}
	home.Stop() // the claim now waits, and nobody can know whether it arrived
	post[none](v, "/api/setup/confirm", typed)
	lab.Eventually(t, func() error { return lab.Unless(v.server.jobs.states()[pairJob].Waiting != "", "it does not wait") })
	if outcome := stop(); outcome.Void || !outcome.KeepSheet {
		t.Errorf("after the check: %+v", outcome)
	}
}

func TestChoosingFoldersThinsNoSnapshotsThatWereThereBefore(t *testing.T) {
	t.Parallel()
	c := newComputer(t)
	c.write("letter", "text")
	c.backUp()
	answer := post[foldersAnswer](c.visitor, "/api/folders", foldersRequest{[]ref{ref(c.work)}})
	if plan, _ := c.device.Plan(); plan.Keep != (snapshot.Policy{}) || len(plan.Paths) != 1 || answer.Note == "" {
		t.Errorf("the plan is %+v, and the page says %q", plan, answer.Note)
	}
}
