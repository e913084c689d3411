package snapshot_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/porch-backup/porch/companion/internal/lineage"
	"github.com/porch-backup/porch/companion/scenetest"
	"github.com/porch-backup/porch/companion/snapshot"
)

func TestAfterAFireAnOldSnapshotIsNotTakenForLostWork(t *testing.T) {
	s := scenetest.New(t)
	s.Write("file", []byte("content"))
	o := s.Options()
	o.Time = time.Now()
	o.Plan = []byte{1}
	s.BackupWith(o)
	v := s.Open()
	later := o.Time.AddDate(0, 0, 9)
	for _, c := range []struct {
		spec            string
		now             time.Time
		recovered, note bool
	}{{"latest", later, true, true}, {"latest", later, false, false}, {"latest", o.Time, true, false}, {"5d ago", later, true, false}} {
		v.Lineage = func() lineage.State { return lineage.State{TakeOver: c.recovered} }
		choice, err := snapshot.Choose(t.Context(), v, c.spec, nil, c.now)
		if err != nil || strings.Contains(fmt.Sprint(choice.Notes), "only when something has changed") != c.note {
			t.Errorf("%+v: %v, %v", c, choice.Notes, err)
		}
	}
}
